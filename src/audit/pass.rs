//! One partition of the output, joined with the input and the payments of its auctions.

use foldhash::HashMap;

use super::books::Books;
use super::cut::{Cut, Side};
use super::feed::{Feed, Share};
use super::replay::{Replay, rests_on_marker};
use super::{Finding, Report};
use crate::auction::{Cause, CloseReason, Command, Detail, Event, Position, is_id};
use crate::settings::Settings;
use crate::stream::kafka::Scan;
use crate::stream::routing::{self, Rejection};
use crate::stream::{OwnedRecord, Record};
use crate::wire::{Codec, DecodeError};

/// Checks a partition, and tells `reached` each offset that it comes to.
pub(super) fn check(
    settings: &Settings,
    codec: &Codec,
    cut: &Cut,
    partition: i32,
    report: &mut Report,
    mut reached: impl FnMut(i64),
) -> anyhow::Result<()> {
    let topics = &settings.topics;
    let outputs = cut.logs(&topics.output);
    let log = outputs[partition as usize].clone();
    let share = Share { partition, partitions: outputs.len() as i32 };
    let feeds = |names: &mut dyn Iterator<Item = _>| {
        let mut feeds = Vec::new();
        for topic in names.map(String::as_str) {
            let logs = cut.logs(topic);
            for (number, log) in
                (0..).zip(logs).filter(|(at, _)| share.meets(*at, logs.len() as i32))
            {
                feeds.push(Feed::new(settings, topic, number, log.clone(), share)?);
            }
        }
        anyhow::Ok(feeds)
    };
    let mut pass = Pass {
        inputs: feeds(&mut topics.input.iter())?,
        payments: feeds(&mut topics.payments.iter())?,
        rules: Rules { settings, codec, cut, share, truncated: log.start > 0 },
        report,
    };

    let mut cases: HashMap<String, Case> = HashMap::default();
    let mut scan = Scan::new(settings, &topics.output, [(partition, log)])?;
    while let Some(checked) = scan.read(|_, record| {
        reached(record.offset);
        let at =
            Position { topic: topics.output.as_str().into(), partition, offset: record.offset };
        pass.record(&record, &at, &mut cases)
    })? {
        checked?;
    }
    pass.conclude(cases)
}

struct Pass<'a> {
    rules: Rules<'a>,
    inputs: Vec<Feed<'a>>,
    payments: Vec<Feed<'a>>,
    report: &'a mut Report,
}

struct Rules<'a> {
    settings: &'a Settings,
    codec: &'a Codec,
    cut: &'a Cut,
    share: Share,
    /// Whether retention has removed the start of this partition of the output.
    truncated: bool,
}

/// What is known of one auction id.
#[derive(Default)]
struct Case {
    open: Option<Box<Open>>,
    /// When its `closed` event was written.
    closed_at_ms: Option<i64>,
    /// Its events before this sequence are gone from the output.
    first_sequence: u64,
    /// Its events have gone past the cut, where some may be missing.
    recent: bool,
    /// It has a finding, and what follows from that would only be noise.
    faulty: bool,
}

struct Open {
    books: Books,
    /// `None` if some of its history is gone.
    replay: Option<Replay>,
    /// The cause of its last event, and that bid's cost.
    input: Position<'static>,
    cost_minor: Option<i64>,
    /// The offset of its last event, and when that was written.
    last: (i64, i64),
}

/// Why a check ended early.
enum Stop {
    /// A finding, about the record at hand unless it names another.
    Fault(String, Option<Position<'static>>),
    Failed(anyhow::Error),
}

impl From<String> for Stop {
    fn from(fault: String) -> Self {
        Self::Fault(fault, None)
    }
}

impl From<anyhow::Error> for Stop {
    fn from(error: anyhow::Error) -> Self {
        Self::Failed(error)
    }
}

fn require(holds: bool, fault: impl FnOnce() -> String) -> Result<(), Stop> {
    if holds { Ok(()) } else { Err(fault().into()) }
}

impl Pass<'_> {
    fn record(
        &mut self,
        record: &Record<'_>,
        at: &Position<'_>,
        cases: &mut HashMap<String, Case>,
    ) -> anyhow::Result<()> {
        let event = match self.rules.event(record) {
            Ok(event) => event,
            Err(stop) => return note(self.report, None, at, Err(stop)).map(drop),
        };
        let id = &*event.auction_id;
        if !is_id(id) {
            // It can have no auction, and an id that was cut short leads back to no input.
            let harmless = event.sequence.is_none() && !matches!(event.detail, Detail::Payment(_));
            let checked = require(harmless, || "no auction can have this id".into());
            return note(self.report, Some(id), at, checked).map(drop);
        }
        let case = match cases.get_mut(id) {
            Some(case) => case,
            None => cases.entry(id.to_owned()).or_default(),
        };
        if !case.faulty {
            let checked = self.event(case, &event, record);
            case.faulty = note(self.report, Some(id), at, checked)?;
        }
        Ok(())
    }

    fn event(
        &mut self,
        case: &mut Case,
        event: &Event<'_>,
        record: &Record<'_>,
    ) -> Result<(), Stop> {
        let id = &*event.auction_id;
        require(record.key == Some(id.as_bytes()) && self.rules.share.has(id), || {
            "the service does not key or partition an event so; something else wrote it, or the topic has gained partitions".into()
        })?;
        if !matches!(event.detail, Detail::Payment(_)) {
            self.collect(case, id)?;
        }
        let timer = matches!(&event.detail, Detail::Closed(closed) if closed.reason != CloseReason::Requested);
        match self.rules.cut.side(&event.input) {
            Side::Undecided => Err(format!("it cites {}, which is not decided yet", event.input))?,
            Side::Recent => case.recent = true,
            Side::Decided if case.recent && !timer => {
                Err(format!("it cites {}, after events of later input", event.input))?;
            }
            Side::Decided | Side::Unknown => {}
        }
        if case.recent {
            return Ok(());
        }

        let written = (record.offset, record.timestamp_ms);
        match (&mut case.open, event.sequence) {
            (Some(_), _) => {}
            (None, None) => return self.without_auction(case, event),
            (None, Some(sequence)) => self.begin(case, event, sequence, written)?,
        }
        let open = case.open.as_mut().expect("it is open by now");
        // The books speak first, because they say what is wrong in plainer words.
        let caused = match event.sequence == Some(open.books.next_sequence()) {
            true if timer => open.replay.as_mut().map_or(Ok(()), |replay| {
                replay.finished()?;
                replay.close_at_deadline(id);
                Ok(())
            }),
            true if event.input != open.input => self.next_command(open, event),
            _ => Ok(()),
        };
        open.books.enter(event, open.cost_minor)?;
        caused?;
        open.replay.as_mut().map_or(Ok(()), |replay| replay.compare(event))?;
        open.last = written;
        self.count(event);
        if matches!(event.detail, Detail::Closed(_)) {
            self.report.not_replayed += u64::from(open.replay.is_none());
            (case.open, case.closed_at_ms) = (None, Some(record.timestamp_ms));
        }
        Ok(())
    }

    /// Starts on an auction at its opening, or at its first event that retention has left.
    fn begin(
        &mut self,
        case: &mut Case,
        event: &Event<'_>,
        sequence: u64,
        written: (i64, i64),
    ) -> Result<(), Stop> {
        let whole = matches!(event.detail, Detail::Opened(_));
        match case.closed_at_ms {
            Some(closed_at_ms) => {
                require(whole, || {
                    format!("sequence {sequence} is a duplicate, or follows the close")
                })?;
                let retention_ms = self.rules.settings.auctions.marker_retention_ms;
                // A marker's time is taken up to a transaction before its event is written.
                let age_ms = written.1.saturating_sub(closed_at_ms).saturating_add(120_000);
                require(u64::try_from(age_ms).is_ok_and(|age_ms| age_ms >= retention_ms), || {
                    "it opens a second time, within auctions.marker_retention_ms".into()
                })?;
            }
            None => require(whole || self.rules.truncated, || {
                format!("sequence {sequence} comes with no opening before it")
            })?,
        }
        case.first_sequence = if whole { 0 } else { sequence };
        let books = match &event.detail {
            Detail::Payment(payment) => Books::owing(sequence, payment),
            _ => Books::from(case.first_sequence),
        };
        let (replay, input) = (whole.then(Replay::default), Position::default());
        case.open = Some(Box::new(Open { books, replay, input, cost_minor: None, last: written }));
        self.report.auctions += 1;
        Ok(())
    }

    /// Replays the command whose first event this is.
    fn next_command(&mut self, open: &mut Open, event: &Event<'_>) -> Result<(), Stop> {
        open.replay.as_ref().map_or(Ok(()), Replay::finished)?;
        (open.input, open.cost_minor) = (event.input.owned(), None);
        let found = self.with_command(event, |command, cause| {
            if let Command::Bid(bid) = command {
                open.cost_minor = Some(bid.cost_minor);
            }
            if let Some(replay) = &mut open.replay {
                replay.apply(command, cause, event);
            }
        })?;
        if found.is_none() {
            open.replay = None;
        }
        Ok(())
    }

    fn without_auction(&mut self, case: &Case, event: &Event<'_>) -> Result<(), Stop> {
        require(matches!(event.detail, Detail::Decision(_) | Detail::Refused(_)), || {
            "there is no sequence, and no open auction".into()
        })?;
        let maybe_closed = case.closed_at_ms.is_some() || self.rules.truncated;
        let checked = self.with_command(event, |command, cause| {
            if rests_on_marker(event, command, maybe_closed) {
                return Ok(());
            }
            let mut replay = Replay::default();
            replay.apply(command, cause, event);
            replay.compare(event)
        })?;
        checked.transpose()?;
        self.count(event);
        Ok(())
    }

    /// Takes the record that an event cites, which must be its auction's next in that topic.
    /// Returns `None` if retention has removed it.
    fn with_command<T>(
        &mut self,
        event: &Event<'_>,
        take: impl FnOnce(&Command<'_>, &Cause<'_>) -> T,
    ) -> Result<Option<T>, Stop> {
        let (rules, cited) = (&self.rules, &event.input);
        let is_cited =
            |feed: &&mut Feed<'_>| feed.topic == cited.topic && feed.partition == cited.partition;
        let feed = self.inputs.iter_mut().find(is_cited).ok_or_else(|| {
            format!("it cites {cited}, where this auction cannot be; topics.input must name every topic that was ever read")
        })?;
        while let Some(held) = feed.take_through(&event.auction_id, cited.offset)? {
            let Some(command) = rules.command(feed, &held)? else { continue };
            if held.offset == cited.offset {
                let cause =
                    Cause { position: cited.borrowed(), time_ms: held.timestamp_ms, now_ms: 0 };
                return Ok(Some(take(&command, &cause)));
            }
            if !rules.answer_may_be_gone(feed, held.offset) {
                return Err(Stop::Fault(unanswered(&command), Some(feed.position(held.offset))));
            }
        }
        require(cited.offset < feed.start, || {
            format!(
                "it is a duplicate, or has no cause: {cited} holds no unanswered command of this auction"
            )
        })?;
        Ok(None)
    }

    /// Takes the payment of the last match from the payments topic, if there is one.
    fn collect(&mut self, case: &mut Case, id: &str) -> Result<(), Stop> {
        let Some(open) = case.open.as_mut().filter(|open| open.books.owes()) else { return Ok(()) };
        let Some(feed) = self.rules.payments_of(id, &mut self.payments) else { return Ok(()) };
        while let Some(held) = feed.take(id)? {
            let about = |fault| Stop::Fault(fault, Some(feed.position(held.offset)));
            let event = match self.rules.event(&held.record()) {
                Err(Stop::Fault(fault, _)) => return Err(about(fault)),
                read => read?,
            };
            let due = Some(open.books.next_sequence());
            if event.sequence.is_some_and(|sequence| sequence < case.first_sequence) {
                continue;
            }
            if event.sequence > due {
                feed.put_back(id, held.clone());
                break;
            }
            open.books.enter(&event, open.cost_minor).map_err(about)?;
            open.replay.as_mut().map_or(Ok(()), |replay| replay.compare(&event)).map_err(about)?;
            self.report.payments += 1;
            return Ok(());
        }
        // A payment is written just after its decision, so it went with all that is older.
        if feed.start > 0 && feed.first_ms.is_none_or(|first_ms| open.last.1 <= first_ms) {
            open.books.write_off();
            open.replay.iter_mut().for_each(Replay::skip);
        }
        Ok(())
    }

    fn count(&mut self, event: &Event<'_>) {
        self.report.decisions += u64::from(matches!(event.detail, Detail::Decision(_)));
        self.report.payments += u64::from(matches!(event.detail, Detail::Payment(_)));
    }

    /// Looks for what never came: events that are owed, and records that no event accounts for.
    fn conclude(mut self, mut cases: HashMap<String, Case>) -> anyhow::Result<()> {
        let (topic, partition) = (&self.rules.settings.topics.output, self.rules.share.partition);
        for (id, case) in cases.iter_mut().filter(|(_, case)| !case.faulty) {
            let checked = self.collect(case, id);
            let Some(open) = &case.open else { continue };
            let checked = checked.and_then(|()| {
                open.books.settled()?;
                Ok(open.replay.as_ref().map_or(Ok(()), Replay::finished)?)
            });
            self.report.not_replayed += u64::from(open.replay.is_none());
            let at = Position { topic: topic.as_str().into(), partition, offset: open.last.0 };
            case.faulty = note(self.report, Some(id), &at, checked)?;
        }

        let Self { rules, inputs, payments, report } = &mut self;
        let feeds = inputs.iter_mut().map(|feed| (feed, true));
        for (feed, is_input) in feeds.chain(payments.iter_mut().map(|feed| (feed, false))) {
            feed.drain(|feed, id, held| {
                let case = cases.entry(id.to_owned()).or_default();
                if !case.faulty {
                    let checked = match is_input {
                        true => rules.stray_input(feed, held),
                        false => rules.stray_payment(case, held),
                    };
                    case.faulty = note(report, Some(id), &feed.position(held.offset), checked)?;
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}

impl Rules<'_> {
    fn event<'r>(&self, record: &Record<'r>) -> Result<Event<'r>, Stop> {
        self.codec.read_event(record.encoded()).map_err(|error| match error {
            DecodeError::Unreadable(cause) => format!("this is no event: {cause}").into(),
            DecodeError::Pending(cause) => anyhow::Error::msg(cause).into(),
        })
    }

    /// `None` for a record that belongs in the dead-letter topic.
    fn command<'r>(
        &self,
        feed: &Feed<'_>,
        held: &'r OwnedRecord,
    ) -> Result<Option<Command<'r>>, Stop> {
        match routing::admit(self.codec, &held.record(), feed.partition, self.cut.partitions) {
            Ok(command) => Ok(Some(command)),
            Err(Rejection::Dead(..)) => Ok(None),
            Err(Rejection::Pending(cause)) => Err(anyhow::Error::msg(cause).into()),
        }
    }

    fn payments_of<'f, 'a>(&self, id: &str, feeds: &'f mut [Feed<'a>]) -> Option<&'f mut Feed<'a>> {
        let partitions = self.cut.logs(self.settings.topics.payments.as_ref()?).len();
        let partition = routing::partition_of(id.as_bytes(), partitions as i32);
        feeds.iter_mut().find(|feed| feed.partition == partition)
    }

    fn answer_may_be_gone(&self, feed: &Feed<'_>, offset: i64) -> bool {
        self.truncated && feed.cited.is_none_or(|(first, _)| offset < first)
    }

    fn stray_input(&self, feed: &Feed<'_>, held: &OwnedRecord) -> Result<(), Stop> {
        let decided = match self.cut.side(&feed.position(held.offset)) {
            Side::Unknown => feed.cited.is_some_and(|(_, last)| held.offset < last),
            side => side == Side::Decided,
        };
        if !decided || self.answer_may_be_gone(feed, held.offset) {
            return Ok(());
        }
        self.command(feed, held)?.map_or(Ok(()), |command| Err(unanswered(&command).into()))
    }

    fn stray_payment(&self, case: &Case, held: &OwnedRecord) -> Result<(), Stop> {
        let event = self.event(&held.record())?;
        let unseen = case.open.is_none() && case.closed_at_ms.is_none();
        let older = event.sequence.is_some_and(|sequence| sequence < case.first_sequence);
        let recent = self.cut.side(&event.input) == Side::Recent;
        require(recent || older || (unseen && self.truncated), || {
            "this payment is a duplicate, or has no match".into()
        })
    }
}

fn unanswered(command: &Command<'_>) -> String {
    match command {
        Command::Bid(bid) => format!("the bid of {:?} has no decision", bid.bidder_id),
        Command::Open(_) | Command::Close(_) => "this command has no event".into(),
    }
}

/// Reports a finding, and says whether there was one.
fn note(
    report: &mut Report,
    auction_id: Option<&str>,
    at: &Position<'_>,
    checked: Result<(), Stop>,
) -> anyhow::Result<bool> {
    match checked {
        Ok(()) => Ok(false),
        Err(Stop::Failed(error)) => Err(error),
        Err(Stop::Fault(fault, record)) => {
            let (auction_id, record) =
                (auction_id.map(str::to_owned), record.unwrap_or(at.owned()));
            report.findings.push(Finding { auction_id, record, fault });
            Ok(true)
        }
    }
}
