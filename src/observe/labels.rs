//! Keeps the number of series flat, however many markets and currencies users name.

use std::collections::{BTreeMap, BTreeSet};

use crate::auction::Terms;

/// The market of auctions that name none, and of commands with no auction.
pub(super) const DEFAULT_MARKET: &str = "default";
/// Stands for the currency where money must be left out, because it would be added to another
/// currency's. No auction's currency is empty.
pub(super) const NO_CURRENCY: &str = "";
const OTHER_MARKET: &str = "other";
/// How many currencies the markets beyond the cap may have.
const OTHER_CURRENCIES: usize = 20;

/// A market and a currency.
pub(super) type Labels<'a> = [&'a str; 2];

/// An auction's labels as its opening wrote them.
pub(super) fn of(terms: &Terms) -> Labels<'_> {
    [terms.market.as_deref().unwrap_or(DEFAULT_MARKET), &terms.currency]
}

/// The first pairs of market and currency that a process meets get series of their own.
#[derive(Debug)]
pub(super) struct Cap {
    pairs: ByMarket<()>,
    room: usize,
    other_currencies: BTreeSet<String>,
}

impl Cap {
    pub fn new(max_pairs: usize) -> Self {
        Self { pairs: ByMarket::default(), room: max_pairs, other_currencies: BTreeSet::new() }
    }

    /// The labels under which an auction with these is counted.
    pub fn apply<'a>(&mut self, labels: Labels<'a>) -> Labels<'a> {
        if self.pairs.contains(labels) {
            return labels;
        }
        if self.room > 0 {
            self.room -= 1;
            self.pairs.entry(labels);
            return labels;
        }
        let ([_, currency], known) = (labels, &mut self.other_currencies);
        let admitted = known.contains(currency)
            || (known.len() < OTHER_CURRENCIES && known.insert(currency.to_owned()));
        [OTHER_MARKET, if admitted { currency } else { NO_CURRENCY }]
    }
}

/// Values by market and currency, found again without allocating.
///
/// They are boxed because a map of one entry has room for eleven.
#[derive(Clone, Debug, Default)]
pub(super) struct ByMarket<T>(BTreeMap<String, BTreeMap<String, Box<T>>>);

impl<T: Default> ByMarket<T> {
    pub fn entry(&mut self, [market, currency]: Labels<'_>) -> &mut T {
        slot::<Box<T>>(slot(&mut self.0, market), currency)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Labels<'_>, &T)> {
        self.0.iter().flat_map(|(market, currencies)| {
            currencies.iter().map(move |(currency, value)| ([&**market, &**currency], &**value))
        })
    }

    /// Rows for a metric that is not money, and so is summed over currencies.
    pub fn amounts(&self, amount: fn(&T) -> f64) -> impl Iterator<Item = ([&str; 1], f64)> {
        self.iter().map(move |([market, _], value)| ([market], amount(value)))
    }

    /// Rows for a metric of money.
    pub fn money(&self, amount: fn(&T) -> f64) -> impl Iterator<Item = (Labels<'_>, f64)> {
        let named = self.iter().filter(|([_, currency], _)| *currency != NO_CURRENCY);
        named.map(move |(labels, value)| (labels, amount(value)))
    }

    fn contains(&self, [market, currency]: Labels<'_>) -> bool {
        self.0.get(market).is_some_and(|currencies| currencies.contains_key(currency))
    }
}

fn slot<'a, T: Default>(map: &'a mut BTreeMap<String, T>, key: &str) -> &'a mut T {
    if !map.contains_key(key) {
        map.insert(key.to_owned(), T::default());
    }
    map.get_mut(key).expect("it is there now")
}

pub(super) fn name(code: impl Into<&'static str>) -> &'static str {
    code.into()
}
