//! Keeps the number of series flat, however many markets and currencies users name.

use std::collections::{BTreeMap, BTreeSet};

use crate::auction::Terms;

/// The market of auctions that name none, and of commands with no auction.
pub(super) const DEFAULT_MARKET: &str = "default";
const OTHER_MARKET: &str = "other";
/// How many currencies the markets beyond the cap may have.
const OTHER_CURRENCIES: usize = 20;

/// The labels under which an auction is counted.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Labels {
    pub market: String,
    /// `None` where money must be left out, because it would be added to another currency's.
    pub currency: Option<String>,
}

/// The first pairs of market and currency that a process meets get series of their own.
#[derive(Debug)]
pub(super) struct Cap {
    pairs: BTreeSet<(String, String)>,
    other_currencies: BTreeSet<String>,
    max_pairs: usize,
}

impl Cap {
    pub fn new(max_pairs: usize) -> Self {
        Self { pairs: BTreeSet::new(), other_currencies: BTreeSet::new(), max_pairs }
    }

    pub fn labels(&mut self, market: &str, currency: &str) -> Labels {
        let pair = (market.to_owned(), currency.to_owned());
        if admit(&mut self.pairs, &pair, self.max_pairs) {
            return Labels { market: pair.0, currency: Some(pair.1) };
        }
        let currency =
            admit(&mut self.other_currencies, &pair.1, OTHER_CURRENCIES).then_some(pair.1);
        Labels { market: OTHER_MARKET.into(), currency }
    }
}

fn admit<T: Ord + Clone>(set: &mut BTreeSet<T>, item: &T, limit: usize) -> bool {
    set.contains(item) || (set.len() < limit && set.insert(item.clone()))
}

/// Values by market and currency as users wrote them, found again without allocating.
#[derive(Clone, Debug)]
pub(super) struct ByMarket<T>(BTreeMap<String, BTreeMap<String, T>>);

impl<T> Default for ByMarket<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T: Default> ByMarket<T> {
    pub fn entry(&mut self, terms: &Terms) -> &mut T {
        slot(slot(&mut self.0, market(terms)), &terms.currency)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str, &T)> {
        self.0.iter().flat_map(|(market, currencies)| {
            currencies.iter().map(move |(currency, value)| (&**market, &**currency, value))
        })
    }
}

pub(super) fn market(terms: &Terms) -> &str {
    terms.market.as_deref().unwrap_or(DEFAULT_MARKET)
}

fn slot<'a, T: Default>(map: &'a mut BTreeMap<String, T>, key: &str) -> &'a mut T {
    if !map.contains_key(key) {
        map.insert(key.to_owned(), T::default());
    }
    map.get_mut(key).expect("it is there now")
}
