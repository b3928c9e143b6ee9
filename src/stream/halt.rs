//! Reasons to stop rather than risk paying twice. `docs/recovery.md` has the way out of each.

/// The `cause` label of `bidmatch_halted`.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "snake_case")]
pub enum HaltCause {
    /// A topic is missing or has unsafe settings.
    BadTopics,
    /// Auctions have been decided, and the state topic no longer has all of it.
    StateLost,
    StateDamaged,
    StateTooNew,
    /// The state belongs to another consumer group.
    ForeignGroup,
    /// There is no state, yet something has written events.
    OutputNotEmpty,
    PartitionsChanged,
    /// The next record to decide is not in the input topic.
    InputLost,
}

/// A fault that needs an operator.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("halted ({cause}): {detail}. {}. See docs/recovery.md", cause.way_out())]
pub struct Halt {
    pub cause: HaltCause,
    pub detail: String,
}

impl HaltCause {
    pub(super) fn because(self, detail: impl Into<String>) -> Halt {
        Halt { cause: self, detail: detail.into() }
    }

    /// Whether no half-seen write of another member could be mistaken for this.
    pub(super) fn is_certain(self) -> bool {
        matches!(self, Self::StateTooNew | Self::ForeignGroup)
    }

    fn way_out(self) -> &'static str {
        match self {
            Self::BadTopics => {
                "`bidmatch topics create` makes missing topics and lists the settings to change"
            }
            Self::StateLost | Self::StateDamaged => {
                "Check topics.state; if the state is gone, replay the input with a new group and new state and output topics"
            }
            Self::StateTooNew => "Run the version that wrote it, or a later one",
            Self::ForeignGroup => {
                "Set kafka.group_id back, or stop that deployment and run `bidmatch recover --adopt-group`"
            }
            Self::OutputNotEmpty => {
                "Point topics.state at the state that goes with these events, or give a new deployment its own output topics"
            }
            Self::PartitionsChanged => {
                "Set topics.pinned_partitions to the first count and have producers use it, until the open auctions close"
            }
            Self::InputLost => {
                "To go on without those records, stop all replicas and run `bidmatch recover --accept-input-loss`"
            }
        }
    }
}
