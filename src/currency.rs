//! Minor units as the amounts that people read and write.

use iso_currency::Currency;

/// ISO 4217's code for no currency.
pub const NO_CURRENCY: &str = "XXX";

/// How many decimal places ISO 4217 gives a currency, whose code may be in any case.
pub fn exponent(code: &str) -> Option<u8> {
    Currency::from_code(&code.to_ascii_uppercase())?.exponent()?.try_into().ok()
}

/// How many decimal places each currency's amounts have. By default, one that ISO 4217 does not
/// list has none, so its amounts are shown in minor units.
#[derive(Clone, Copy, Debug, Default)]
pub struct Scale {
    /// For every currency, in place of its own.
    pub given: Option<u8>,
    /// For a currency that ISO 4217 does not list.
    pub unlisted: Option<u8>,
}

impl Scale {
    pub fn of(self, currency: &str) -> u8 {
        self.known(currency).unwrap_or(0)
    }

    /// `None` if nothing says what the currency's minor units are worth.
    pub fn known(self, currency: &str) -> Option<u8> {
        self.given.or_else(|| exponent(currency)).or(self.unlisted)
    }

    /// As in `60.00`.
    pub fn number(self, minor: u64, currency: &str) -> String {
        let places = usize::from(self.of(currency));
        let mut digits = format!("{minor:00$}", places + 1);
        if places > 0 {
            digits.insert(digits.len() - places, '.');
        }
        digits
    }

    /// As in `60.00 USD`.
    pub fn amount(self, minor: u64, currency: &str) -> String {
        match currency {
            NO_CURRENCY => self.number(minor, currency),
            _ => format!("{} {currency}", self.number(minor, currency)),
        }
    }
}
