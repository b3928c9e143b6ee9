//! The units of money: signs beside an amount, words in a column's name, and the currency that
//! they agree on.

use crate::currency::{NO_CURRENCY, Scale, exponent};

/// Signs, and the currencies that each may stand for. With no other evidence a sign stands for
/// the first, unless that is `?`. Any other word beside a cost could be a multiplier, such as k.
const SIGNS: [(&str, &str); 24] = [
    ("US$", "USD"),
    ("A$ AU$", "AUD"),
    ("C$ CA$", "CAD NIO"),
    ("R$", "BRL"),
    ("€ euros euro", "EUR"),
    ("£", "GBP EGP GIP FKP SHP LBP SYP SDG SSP"),
    ("円 yen", "JPY"),
    ("元 yuan", "CNY TWD HKD"),
    ("₹", "INR"),
    ("₩ 원", "KRW KPW"),
    ("₽", "RUB"),
    ("₺", "TRY"),
    ("₪", "ILS"),
    ("₫", "VND"),
    ("₴", "UAH"),
    ("₦", "NGN"),
    ("₱", "PHP"),
    ("฿", "THB"),
    ("zł", "PLN"),
    ("Kč", "CZK"),
    ("Ft", "HUF"),
    (
        "$ dollars",
        "? USD CAD AUD NZD SGD HKD TWD MXN BRL ARS CLP COP UYU DOP CUP NIO JMD TTD BBD BSD BZD \
         BMD BND FJD GYD KYD LRD NAD SBD SRD XCD CVE MOP TOP WST",
    ),
    ("¥ ￥", "? JPY CNY"),
    ("kr. kr", "? SEK NOK DKK ISK"),
];
/// The codes that count in lower case. Others are words too, such as `all` and `top`.
const COMMON_CODES: &str =
    "usd eur gbp jpy cny inr chf cad aud nzd sek nok dkk pln czk brl mxn krw sgd hkd zar";
/// So many spellings cannot all be of one currency.
const MAX_CLAIMS: usize = 16;

/// What one of a column's numbers is worth.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Size {
    #[default]
    Whole,
    /// Ten to this power, in whole units.
    Power(i8),
    Cents,
    Minor,
}

/// What a column's name says of its amounts.
#[derive(Clone, Debug, Default)]
pub(super) struct Unit {
    pub size: Size,
    pub sign: Option<String>,
    /// Whether it has words that mean nothing here.
    pub is_unclear: bool,
}

impl Size {
    /// How many places the decimal mark moves to give minor units.
    pub(super) fn places(self, scale: Scale, currency: &str) -> Result<i32, String> {
        let places = i32::from(scale.of(currency));
        match self {
            Self::Whole => Ok(places),
            Self::Power(power) => Ok(places + i32::from(power)),
            Self::Minor => Ok(0),
            Self::Cents if places == 2 || scale.given.is_some() => Ok((places - 2).max(0)),
            Self::Cents => Err(format!(
                "is in cents, but {currency} has {places} decimal places; write \"minor\" in the column's name if these are its smallest units"
            )),
        }
    }
}

impl Unit {
    pub(super) fn new(words: &[String]) -> Self {
        let mut unit = Self::default();
        for word in words {
            match (size(word), unit.size) {
                (Some(Size::Whole), _) => {}
                (Some(size), Size::Whole) => unit.size = size,
                (None, _) if is_sign(word) && unit.sign.is_none() => unit.sign = Some(word.clone()),
                _ => unit.is_unclear = true,
            }
        }
        unit
    }

    /// Whether these words name a unit, as a title may.
    pub(super) fn is_among(words: &[String]) -> bool {
        words.iter().any(|word| size(word).map_or(is_sign(word), |size| size != Size::Whole))
    }

    /// Whether a word of a column's name is about its unit.
    pub(super) fn knows(word: &str) -> bool {
        size(word).is_some() || is_sign(word)
    }
}

fn size(word: &str) -> Option<Size> {
    Some(match word.to_lowercase().as_str() {
        "in" | "of" | "unit" | "units" => Size::Whole,
        "cent" | "cents" | "ct" | "¢" | "pence" | "pennies" | "centimes" | "centavos" | "paise" => {
            Size::Cents
        }
        "minor" => Size::Minor,
        "micros" => Size::Power(-6),
        "k" | "000" | "000s" | "thousand" | "thousands" => Size::Power(3),
        "mn" | "mio" | "million" | "millions" => Size::Power(6),
        _ => return None,
    })
}

fn codes(sign: &str) -> Option<impl Iterator<Item = &'static str> + use<>> {
    let has = |signs: &str| signs.split(' ').any(|known| known.eq_ignore_ascii_case(sign));
    SIGNS.iter().find(|(signs, _)| has(signs)).map(|(_, codes)| codes.split(' '))
}

fn is_sign(text: &str) -> bool {
    let is_code = text.bytes().all(|byte| byte.is_ascii_uppercase())
        || COMMON_CODES.split(' ').any(|code| code.eq_ignore_ascii_case(text));
    codes(text).is_some() || is_code && exponent(text).is_some()
}

/// An amount's number, and the currency before or after it, which may be the user's `own`.
pub(super) fn split<'t>(text: &'t str, own: Option<&str>) -> (&'t str, &'t str) {
    let is_digit = |letter: char| letter.is_ascii_digit();
    let (Some(first), Some(last)) = (text.find(is_digit), text.rfind(is_digit)) else {
        return (text, "");
    };
    let (before, after) = (&text[..first], &text[last + 1..]);
    let cuts = [before, before.trim_end_matches(['-', '−', '+', '.', ','])]
        .map(|sign| (&text[sign.len()..], sign.trim()));
    let mut cuts = cuts.into_iter().chain([(&text[..=last], after.trim())]);
    let found = cuts.find(|(_, sign)| !sign.is_empty() && (is_sign(sign) || own == Some(sign)));
    found.map_or((text, ""), |(number, sign)| (number.trim(), sign))
}

/// The currency in a spreadsheet's number format, such as `[$€-407] #,##0.00`.
pub(super) fn in_format(format: &str) -> Option<String> {
    // In brackets, a dollar only says that the sign follows.
    let format = format.replace("[$", " ");
    let mut words = format.split(|letter: char| "#0?,.;_*()[]-\\\" ".contains(letter));
    words.find(|word| !word.is_empty() && is_sign(word)).map(str::to_owned)
}

/// The signs that a column's formats show, each from the row where it starts. Empty is none.
#[derive(Clone, Default)]
pub(super) struct Formats(Vec<(u64, String)>);

impl Formats {
    /// Rows are added from the top down.
    pub(super) fn add(&mut self, row: u64, sign: &str) {
        if self.0.last().map_or("", |(_, last)| last) != sign {
            self.0.push((row, sign.into()));
        }
    }

    pub(super) fn at(&self, row: u64) -> Option<&str> {
        let runs = &self.0[..self.0.partition_point(|(start, _)| *start <= row)];
        runs.last().map(|(_, sign)| sign.as_str()).filter(|sign| !sign.is_empty())
    }
}

/// Whether amounts with this sign or code may be in this currency.
pub(super) fn fits(sign: &str, currency: &str) -> bool {
    sign.eq_ignore_ascii_case(currency)
        || codes(sign).is_some_and(|mut codes| {
            exponent(currency).is_none() || codes.any(|code| code.eq_ignore_ascii_case(currency))
        })
}

/// All that is said of one auction's currency, the user's word first.
#[derive(Clone, Default)]
pub(super) struct Claims(Vec<Claim>);

#[derive(Clone)]
struct Claim {
    text: String,
    source: String,
    /// Whether it is given as the currency, and not beside an amount.
    is_stated: bool,
}

impl Claims {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn add(&mut self, text: &str, is_stated: bool, source: impl FnOnce() -> String) {
        let is_new = !self.0.iter().any(|claim| claim.text.eq_ignore_ascii_case(text));
        if is_new && !text.is_empty() && self.0.len() < MAX_CLAIMS {
            self.0.push(Claim { text: text.into(), source: source(), is_stated });
        }
    }

    /// The currency that they all fit, and a note if it had to be guessed.
    pub(super) fn settle(&self, scale: Scale) -> Result<(String, Option<String>), String> {
        let Some(first) = self.0.first() else { return Ok((NO_CURRENCY.into(), None)) };
        let by_code = self.0.iter().filter(|claim| codes(&claim.text).is_none()).map(|claim| {
            let code = if claim.is_stated { claim.text.clone() } else { claim.text.to_uppercase() };
            (claim, code)
        });
        let by_sign = self.0.iter().filter_map(|claim| {
            Some((claim, codes(&claim.text)?.next().filter(|code| *code != "?")?.to_owned()))
        });
        let named = by_code.chain(by_sign).next();
        let agrees = |claim: &&Claim| match &named {
            Some((_, code)) => fits(&claim.text, code),
            None => codes(&claim.text)
                .into_iter()
                .flatten()
                .eq(codes(&first.text).into_iter().flatten()),
        };
        if let Some(other) = self.0.iter().find(|claim| !agrees(claim)) {
            let Claim { text, source, .. } = named.as_ref().map_or(first, |(claim, _)| claim);
            return Err(format!(
                "{} has the currency {:?}, but {source} has {text:?}; use one currency",
                other.source, other.text
            ));
        }
        if let Some((_, code)) = named {
            let note = scale.given.or(exponent(&code)).is_none() && code != NO_CURRENCY;
            let note = note.then(|| {
                format!(
                    "ISO 4217 does not say how many decimal places {code:?} has, so it was given {}. If that is wrong, pass --scale.",
                    scale.of(&code)
                )
            });
            return Ok((code, note));
        }
        let Claim { text, source, is_stated } = first;
        if fits(text, "JPY") && scale.given.is_none() {
            return Err(format!(
                "{text} in {source} may be yen or yuan, which have different decimal places; pass --currency JPY or --currency CNY"
            ));
        }
        let currency = if *is_stated { text } else { NO_CURRENCY };
        let note = format!(
            "Several currencies are written {text}, so payments name {currency} and have {} decimal places. Pass --currency to name one.",
            scale.of(currency)
        );
        Ok((currency.into(), Some(note)))
    }
}
