//! The fields of each command but the bid, in the order of `schemas/command.avsc`.
//!
//! The JSON reader and the Avro reader and writer are all made from this list, and take each
//! field's form from its type. A field that is missing here does not compile.

/// Calls a macro with each struct's name and fields.
macro_rules! for_each_record {
    ($implement:ident) => {
        $implement!(Open {
            auction_id,
            budget_minor,
            currency,
            tasks,
            utility_min,
            utility_max,
            mechanism,
            expected_bids,
            sample_fraction,
            seed,
            sample_size,
            sample_ends_at_ms,
            closes_at_ms,
            max_payment_minor,
            market
        });
        $implement!(Extras { hold_ms, on_expiry, capacities, min_payment_minor, arrival_weights });
        $implement!(Resolve { auction_id, bidder_id });
        $implement!(Amend {
            auction_id,
            number,
            budget_minor,
            closes_at_ms,
            expected_bids,
            capacities
        });
    };
}
pub(super) use for_each_record;
