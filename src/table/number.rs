//! Decimal numbers as people write them. No amount in text passes through a float.

use super::{Cell, Column, Layout};
use crate::auction::MAX_PLACES;
use crate::mechanism::{Money, Utility};

/// Signs and codes that may stand beside a cost. Any other word could be a multiplier, such as k.
const CURRENCIES: &str = "$ € £ ¥ ￥ ₹ ₩ ₽ ₺ ₪ ₫ ₴ ₦ ₱ ฿ 円 元 US$ A$ C$ R$ kr zł Kč \
    USD EUR GBP JPY CNY INR CHF CAD AUD NZD SEK NOK DKK PLN CZK BRL MXN KRW SGD HKD ZAR";

/// What separates the whole units from the fraction. The other one groups thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub enum DecimalMark {
    /// 1,234.50
    Point,
    /// 1.234,50
    Comma,
}

/// An amount in minor units, from digits with at most a decimal point.
pub fn amount(text: &str, scale: u8) -> Result<Money, String> {
    let plain = text.chars().all(|letter| letter.is_ascii_digit() || letter == '.');
    let decimal = Decimal::parse(text, DecimalMark::Point).filter(|_| plain);
    decimal.ok_or("is not an amount; write only digits and a point, as in 1250.50")?.money(scale)
}

/// Reads the numbers of one table, which all have the same decimal mark and currency.
pub(super) struct Reader<'a> {
    layout: &'a Layout,
    /// The mark, and what showed it.
    mark: Option<(DecimalMark, String)>,
    comma_separated: bool,
    /// The first currency beside a cost, and its row.
    unit: Option<(String, u64)>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(layout: &'a Layout, comma_separated: bool) -> Self {
        let mark = layout.decimal_mark.map(|mark| (mark, "--decimal-mark".into()));
        Self { layout, mark, comma_separated, unit: None }
    }

    pub(super) fn knows_mark(&self) -> bool {
        self.mark.is_some()
    }

    /// Takes the decimal mark from a number that can be read only one way.
    pub(super) fn learn(&mut self, cell: Option<&Cell>, row: u64) {
        let (Some(Cell::Text(text)), None) = (cell, &self.mark) else { return };
        let mark = match readings(self.split(&narrow(text)).0) {
            [Some(_), None] => DecimalMark::Point,
            [None, Some(_)] => DecimalMark::Comma,
            _ => return,
        };
        self.mark = Some((mark, format!("{text:?} in row {row}")));
    }

    pub(super) fn cost(&mut self, cell: &Cell, row: u64) -> Result<Money, String> {
        let money = || -> Result<Money, String> {
            let Cell::Text(text) = cell else { return stored(cell)?.money(self.layout.scale()) };
            let text = narrow(text);
            let (number, unit) = self.split(&text);
            if !unit.is_empty() {
                let (first, first_row) = self.unit.get_or_insert_with(|| (unit.into(), row));
                if first != unit {
                    return Err(format!(
                        "is not in {first}, as row {first_row} is; use one currency"
                    ));
                }
            }
            self.written(number)?.money(self.layout.scale())
        }();
        money.map_err(|cause| blame(Column::Cost, cell, &cause))
    }

    pub(super) fn utility(&self, cell: &Cell) -> Result<Utility, String> {
        let utility = self.decimal(cell).and_then(Decimal::utility);
        utility.map_err(|cause| blame(Column::Utility, cell, &cause))
    }

    pub(super) fn capacity(&self, cell: &Cell) -> Result<u32, String> {
        let whole = self.decimal(cell).and_then(|decimal| {
            let places = decimal.money(0).ok().and_then(|count| count.minor().try_into().ok());
            places.filter(|places| *places <= MAX_PLACES).ok_or_else(|| {
                format!("is not a count of bidders; give a whole number from 0 to {MAX_PLACES}")
            })
        });
        whole.map_err(|cause| blame(Column::Capacity, cell, &cause))
    }

    fn decimal(&self, cell: &Cell) -> Result<Decimal, String> {
        match cell {
            Cell::Text(text) => self.written(&narrow(text)),
            _ => stored(cell),
        }
    }

    /// The number, and the currency before or after it.
    fn split<'t>(&self, text: &'t str) -> (&'t str, &'t str) {
        if text.bytes().all(|byte| byte.is_ascii_digit() || b".,".contains(&byte)) {
            return (text, "");
        }
        let units = CURRENCIES.split(' ').chain(self.layout.currency.as_deref());
        let mut splits = units.filter_map(|unit| match text.strip_prefix(unit) {
            Some(number) => Some((number.trim(), &text[..unit.len()])),
            None => text.strip_suffix(unit).map(|number| (number.trim(), &text[number.len()..])),
        });
        splits.find(|(number, _)| !number.ends_with(char::is_alphabetic)).unwrap_or((text, ""))
    }

    fn written(&self, text: &str) -> Result<Decimal, String> {
        if text.starts_with(['-', '−']) && text.contains(|letter: char| letter.is_ascii_digit()) {
            return Err(NEGATIVE.into());
        }
        match (readings(text), &self.mark) {
            ([None, None], _) => Err(NOT_A_NUMBER.into()),
            ([Some(number), _], Some((DecimalMark::Point, _)))
            | ([_, Some(number)], Some((DecimalMark::Comma, _))) => Ok(number),
            (_, Some((mark, source))) => Err(format!(
                "does not fit the decimal {mark} of {source}; write all numbers one way"
            )),
            ([Some(point), comma], None)
                if comma.as_ref() == Some(&point)
                    || self.comma_separated && !text.contains(',') =>
            {
                Ok(point)
            }
            (_, None) => Err(
                "may have decimals or thousands; pass --decimal-mark point or --decimal-mark comma"
                    .into(),
            ),
        }
    }
}

const NEGATIVE: &str = "is negative; give 0 or more";
const NOT_A_NUMBER: &str = "is not a number; write one such as 12.50, or remove the row";

/// `digits` × 10^`exponent`, with no zero at either end of the digits.
#[derive(PartialEq)]
struct Decimal {
    digits: String,
    exponent: i32,
}

impl Decimal {
    fn parse(text: &str, mark: DecimalMark) -> Option<Self> {
        let (mark, other) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
        let text = text.strip_prefix('+').unwrap_or(text);
        let (text, power) = match text.split_once(['e', 'E']) {
            Some((text, power)) if !text.contains(other) => (text, power.parse::<i16>().ok()?),
            _ => (text, 0),
        };
        let (whole, fraction) = text.split_once(mark).unwrap_or((text, ""));
        let groups: Vec<&str> = whole.split([other, ' ', '\'', '’']).collect();
        // India groups by two above the thousands.
        if let [first, middle @ .., last] = &groups[..]
            && !((1..=3).contains(&first.len())
                && !first.starts_with('0')
                && middle.iter().all(|group| (2..=3).contains(&group.len()))
                && last.len() == 3)
        {
            return None;
        }
        let all = groups.concat() + fraction;
        if all.is_empty() || all.len() > 100 || !all.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let zeros = all.len() - all.trim_end_matches('0').len();
        let digits = all.trim_matches('0').to_owned();
        let exponent = i32::from(power) + zeros as i32 - fraction.len() as i32;
        Some(Self { exponent: if digits.is_empty() { 0 } else { exponent }, digits })
    }

    fn money(self, scale: u8) -> Result<Money, String> {
        let Ok(zeros) = u32::try_from(self.exponent + i32::from(scale)) else {
            return Err(format!(
                "has more than {scale} decimal places; round it, or raise --scale"
            ));
        };
        let digits = format!("0{}", self.digits).parse::<i64>().ok();
        let minor = digits.and_then(|digits| digits.checked_mul(10i64.checked_pow(zeros)?));
        minor
            .and_then(Money::new)
            .ok_or_else(|| "is over 10^15 minor units; lower it or --scale".into())
    }

    fn utility(self) -> Result<Utility, String> {
        let units = format!("0{}e{}", self.digits, self.exponent).parse().ok();
        units.and_then(Utility::from_f64).ok_or_else(|| "is over 10^9; use a larger unit".into())
    }
}

/// A number with a decimal point, and with a decimal comma.
fn readings(text: &str) -> [Option<Decimal>; 2] {
    [DecimalMark::Point, DecimalMark::Comma].map(|mark| Decimal::parse(text, mark))
}

/// A spreadsheet's float, to the 15 digits that it shows: to its user, 0.1 + 0.2 is 0.3.
fn stored(cell: &Cell) -> Result<Decimal, String> {
    match cell {
        Cell::Number(number) if *number < 0.0 => Err(NEGATIVE.into()),
        Cell::Number(number) => {
            Decimal::parse(&format!("{:.14e}", number.abs()), DecimalMark::Point)
                .ok_or_else(|| NOT_A_NUMBER.into())
        }
        _ => Err(NOT_A_NUMBER.into()),
    }
}

/// Makes full-width characters and every kind of space ASCII.
fn narrow(text: &str) -> String {
    let narrow = |letter: char| match letter {
        '！'..='～' => char::from((u32::from(letter) - 0xfee0) as u8),
        _ if letter.is_whitespace() && !letter.is_control() => ' ',
        _ => letter,
    };
    text.chars().map(narrow).collect()
}

fn blame(column: Column, cell: &Cell, cause: &str) -> String {
    match cell {
        Cell::Text(text) => {
            format!("{column} {:?} {cause}", text.chars().take(40).collect::<String>())
        }
        Cell::Number(number) => format!("{column} {number:?} {cause}"),
        Cell::Other(kind) => format!("{column}, {kind}, {cause}"),
    }
}
