//! How many bids are still to come, by the count and the clock together.

use super::{History, Pace};

/// All the bids that the clock expects, in the units of [`Forecast::gone`].
const WHOLE: u64 = 1 << 30;
/// The present rate is that of the latest eighth of the bids, and of at least this many.
const FEWEST_FOR_RATE: usize = 16;

/// What is known of the bids that an auction will get. Its times count from the opening.
#[derive(Clone, Debug)]
pub struct Forecast {
    opened_at_ms: i64,
    expected_bids: Option<u32>,
    /// The deadline.
    span_ms: Option<u64>,
    /// The earliest of the bids' times.
    first_ms: Option<u64>,
    curve: Option<Curve>,
}

/// The share of the bids in each slice of a period. After the period it repeats.
#[derive(Clone, Debug)]
struct Curve {
    period_ms: u64,
    /// The weight before each slice, and last that of them all. It rises strictly from 0.
    before: Vec<u32>,
}

impl Forecast {
    pub fn new(opened_at_ms: i64) -> Self {
        Self { opened_at_ms, expected_bids: None, span_ms: None, first_ms: None, curve: None }
    }

    /// Replaces the count and the deadline.
    pub fn expect(&mut self, bids: Option<u32>, until_ms: Option<i64>) {
        self.expected_bids = bids.filter(|bids| *bids > 0);
        self.span_ms = until_ms.map(|until_ms| self.elapsed_ms(until_ms).max(1));
    }

    /// Divides the time from the opening to `until_ms` into equal slices of these weights, rounded
    /// to millionths of their sum. They keep their times if the deadline moves.
    pub fn weigh(&mut self, weights: &[f64], until_ms: i64) {
        let (total, mut sum) = (weights.iter().sum::<f64>(), 0u32);
        let after = weights.iter().map(|weight| {
            sum = sum.saturating_add(((weight / total * 1e6).round() as u32).clamp(1, 1_000_000));
            sum
        });
        let before = [0].into_iter().chain(after).collect();
        let period_ms = self.elapsed_ms(until_ms).max(1);
        self.curve = (!weights.is_empty()).then_some(Curve { period_ms, before });
    }

    /// Takes a bid's time, and says whether it was kept.
    pub fn note(&mut self, time_ms: i64) -> bool {
        let elapsed_ms = self.elapsed_ms(time_ms);
        let kept = self.first_ms.is_none_or(|first_ms| elapsed_ms < first_ms);
        if kept {
            self.first_ms = Some(elapsed_ms);
        }
        kept
    }

    /// How long after the opening a time is.
    pub fn elapsed_ms(&self, time_ms: i64) -> u64 {
        time_ms.max(self.opened_at_ms).abs_diff(self.opened_at_ms)
    }

    pub fn pace(&self, bids: u32, history: &History) -> Pace {
        // The further the count has been overrun, the more is likely still to come.
        let counted = self.expected_bids.unwrap_or(0).abs_diff(bids).into();
        let Some(span_ms) = self.span_ms else { return Pace::new(bids, counted) };
        let gone_at = |back| u128::from(self.gone(span_ms, history.elapsed_ms(back)));
        let (seen, gone, whole) = (u128::from(bids), gone_at(0), u128::from(WHOLE));
        let (left, clocked) = (whole - gone, (seen + 1) * whole / gone);

        // The count, brought within reach of the clock's, weighs as much as watching all the time.
        // Weights say when bids come, so with them the clock needs little help.
        let expected = self.expected_bids.map(u128::from);
        let prior = expected.map_or(0, |bids| within_reach(bids, clocked));
        let weight = expected.map_or(0, |_| if self.curve.is_some() { whole / 32 } else { whole });
        let mut to_come = left * (seen * whole + prior * weight) / ((gone + weight) * whole);

        let latest = (bids as usize / 8).max(FEWEST_FOR_RATE).min(history.len().saturating_sub(3));
        if self.curve.is_none() && 2 * latest >= FEWEST_FOR_RATE {
            let present = latest as u128 * left / gone.saturating_sub(gone_at(latest)).max(1);
            // The parts come to 15/16: money that is left over costs more than running out early.
            to_come = (9 * to_come + 6 * present.min(4 * to_come)) / 16;
        }
        // At six times the count's rate, the likelier story is a burst, bids with no times, or a
        // deadline that is only a backstop. The clock's say fades from three times on.
        if let Some(limit) = expected.map(|bids| 3 * bids) {
            let doubt = clocked.saturating_sub(limit).min(limit);
            to_come = (counted * doubt + to_come * (limit - doubt)) / limit;
        }
        Pace::new(bids, to_come)
    }

    pub fn footprint(&self) -> usize {
        self.curve.as_ref().map_or(0, |curve| 4 * curve.before.len())
    }

    /// The share of the bids that is due by a time, from 1 to [`WHOLE`].
    ///
    /// A long wait for the first bid is left out: bidding began late, or the opening's time is wrong.
    fn gone(&self, span_ms: u64, elapsed_ms: u64) -> u64 {
        let first_ms = self.first_ms.unwrap_or(0).min(span_ms - 1);
        let from_ms = first_ms.saturating_sub((span_ms - first_ms) / 16);
        let [from, now, end] =
            [from_ms, elapsed_ms.clamp(from_ms, span_ms), span_ms].map(|at_ms| self.weight(at_ms));
        (((now - from) * u128::from(WHOLE) / (end - from).max(1)) as u64).max(1)
    }

    /// The weight of the time up to `elapsed_ms`. It is under 2^97.
    fn weight(&self, elapsed_ms: u64) -> u128 {
        let Some(Curve { period_ms, before }) = &self.curve else { return elapsed_ms.into() };
        let (slices, period) = (before.len() - 1, u128::from(*period_ms));
        let position = u128::from(elapsed_ms % period_ms) * slices as u128;
        let slice = (position / period) as usize;
        let earlier = u128::from(elapsed_ms / period_ms) * u128::from(before[slices])
            + u128::from(before[slice]);
        earlier * period + u128::from(before[slice + 1] - before[slice]) * (position % period)
    }
}

/// The count, if it is from half to three times the clock's. The further above that it is, the
/// less it is believed, and from nine times on not at all.
fn within_reach(expected: u128, clocked: u128) -> u128 {
    match expected > 3 * clocked {
        true => (9 * clocked * clocked / expected).max(clocked),
        false => expected.max(clocked / 2),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn percent_gone(forecast: &Forecast, elapsed_ms: u64) -> u64 {
        (100 * forecast.gone(forecast.span_ms.unwrap(), elapsed_ms) + WHOLE / 2) / WHOLE
    }

    #[test]
    fn slices_keep_their_times_and_repeat_when_the_deadline_moves() {
        let mut forecast = Forecast::new(1_000);
        forecast.expect(None, Some(1_400));
        forecast.weigh(&[6.0, 0.0, 2.0, 2.0], 1_400);
        let gone = |forecast: &Forecast| [50, 150, 400, 500].map(|at| percent_gone(forecast, at));
        assert_eq!(gone(&forecast), [30, 60, 100, 100]);
        forecast.expect(None, Some(1_800));
        assert_eq!(gone(&forecast), [15, 30, 50, 80]);
        forecast.expect(None, Some(1_200));
        assert_eq!(gone(&forecast), [50, 100, 100, 100]);
    }

    #[test]
    fn the_longest_time_with_the_most_slices_does_not_overflow() {
        for period_ms in [i64::MIN + 1, i64::MAX] {
            let mut forecast = Forecast::new(i64::MIN);
            forecast.expect(Some(1), Some(i64::MAX));
            forecast.weigh(&[1e9; 1_000], period_ms);
            assert_eq!([u64::MAX / 2, u64::MAX].map(|at| percent_gone(&forecast, at)), [50, 100]);
        }
    }
}
