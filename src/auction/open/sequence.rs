//! Numbers an auction's events.

use crate::auction::{Cause, Detail, Effects, Event, Notice, NoticeDetail, Terms};

/// The number of an auction's next event. It stands apart from the auction, whose other fields
/// the events borrow.
#[derive(Clone, Debug, Default)]
pub(super) struct Sequence(pub u64);

impl Sequence {
    pub fn event(
        &mut self,
        terms: &Terms,
        detail: Detail<'_>,
        cause: &Cause<'_>,
        effects: &mut impl Effects,
    ) {
        effects.event(&Event::new(&terms.auction_id, Some(self.0), detail, cause), Some(terms));
        self.0 += 1;
    }

    pub fn notice(
        &mut self,
        terms: &Terms,
        detail: NoticeDetail<'_>,
        cause: &Cause<'_>,
        effects: &mut impl Effects,
    ) {
        effects.notice(&Notice::new(&terms.auction_id, Some(self.0), detail, cause), Some(terms));
        self.0 += 1;
    }
}
