//! One worker's connection to the model. Any call may be the moment of a fault.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use bidmatch::stream::{
    Answer, Cluster, ClusterError, Ends, Fetched, Notice, Offsets, Outgoing, Query, Record, Sink,
    Source, Stream, Survey,
};

use super::broker::LogId;
use super::world::{Flaw, PARTITIONS, Simulation, World};

pub struct Client {
    simulation: Rc<Simulation>,
    member: u64,
    /// The generation of the assignment in force, and that of the last one.
    generation: Option<u64>,
    last_generation: Option<u64>,
    positions: BTreeMap<Stream, i64>,
    interrupted: bool,
    queries: Vec<Question>,
    transaction: Option<usize>,
    /// The transaction before, whose markers the next one waits for.
    previous: Option<usize>,
}

/// A query under way. Its parts are read at different moments, as they are from Kafka.
struct Question {
    ticket: u64,
    partition: i32,
    query: Query,
    stage: usize,
    survey: Survey,
}

impl Client {
    pub fn new(simulation: Rc<Simulation>) -> Self {
        let member = simulation.world.borrow_mut().group.join();
        Self {
            simulation,
            member,
            generation: None,
            last_generation: None,
            positions: BTreeMap::new(),
            interrupted: false,
            queries: Vec::new(),
            transaction: None,
            previous: None,
        }
    }

    /// Lets the world move on, and fails now and then.
    fn request(&self) -> Result<(), ClusterError> {
        self.simulation.interfere(self.member);
        match self.simulation.world.borrow_mut().fault("request failed", 150) {
            true => Err(ClusterError("the request failed".into())),
            false => Ok(()),
        }
    }

    fn open_transaction(&mut self) -> Result<usize, ClusterError> {
        self.request()?;
        let world = &mut *self.simulation.world.borrow_mut();
        self.previous.take().into_iter().for_each(|number| world.broker.finish(number));
        let number = *self.transaction.get_or_insert_with(|| world.broker.begin(world.now_ms));
        let open = world.broker.transactions[number].outcome.is_none();
        open.then_some(number).ok_or(ClusterError("the producer is fenced".into()))
    }

    fn group_news(&mut self, world: &mut World) -> Option<Notice> {
        let group = &mut world.group;
        if !group.members.contains_key(&self.member) {
            (self.member, self.last_generation) = (group.join(), None);
        } else if group.rebalancing {
            group.members.insert(self.member, true);
        } else {
            let partitions = group.assignments.remove(&self.member)?;
            let unbroken =
                self.last_generation.replace(group.generation) == Some(group.generation - 1);
            self.generation = Some(group.generation);
            return Some(Notice::Assigned { partitions, unbroken });
        }
        self.generation.take().map(|_| Notice::Revoked)
    }
}

impl Question {
    /// Reads the next part, and returns the answer after the last.
    fn advance(&mut self, world: &World) -> Option<Answer> {
        let (broker, survey, state) =
            (&world.broker, &mut self.survey, LogId::State(self.partition));
        match self.stage {
            0 if self.query == Query::Survey => {
                if broker.has_pending_offsets(self.partition) {
                    return None;
                }
                let found = broker.committed.get(&self.partition);
                survey.committed = (0..world.inputs).map(|input| Some(found?[input])).collect();
            }
            0 => {}
            1 => {
                survey.state = broker.bounds(state);
                if world.flaw == Some(Flaw::StableEnd) {
                    survey.state.end = broker.stable(state);
                }
            }
            2 => survey.state_stable = broker.stable(state),
            _ if survey.inputs.len() < world.inputs => {
                survey
                    .inputs
                    .push(broker.bounds(LogId::Input(survey.inputs.len(), self.partition)));
            }
            _ if self.query == Query::Survey => return Some(Answer::Survey(survey.clone())),
            _ => {
                let inputs = survey.inputs.iter().map(|log| log.end).collect();
                return Some(Answer::Ends(Ends { inputs, state: survey.state.end }));
            }
        }
        self.stage += 1;
        None
    }
}

impl Cluster for Client {
    fn now_ms(&self) -> i64 {
        self.simulation.world.borrow().now_ms
    }

    fn notice(&mut self) -> Result<Option<Notice>, ClusterError> {
        let simulation = Rc::clone(&self.simulation);
        simulation.interfere(self.member);
        let world = &mut *simulation.world.borrow_mut();
        if world.one_in(3)
            && let Some(notice) = self.group_news(world)
        {
            return Ok(Some(notice));
        }
        for index in 0..self.queries.len() {
            while !world.one_in(4) {
                let answer = match world.fault("query failed", 300) {
                    true => Some(Err(ClusterError("the query timed out".into()))),
                    false => self.queries[index].advance(world).map(Ok),
                };
                if let Some(answer) = answer {
                    let Question { ticket, partition, .. } = self.queries.remove(index);
                    return Ok(Some(Notice::Answered { ticket, partition, answer }));
                }
            }
        }
        Ok(None)
    }

    fn ask(&mut self, ticket: u64, partition: i32, query: Query) {
        let state = bidmatch::stream::Bounds { start: 0, end: 0 };
        let survey = Survey {
            committed: vec![],
            state,
            state_stable: 0,
            inputs: vec![],
            partitions: PARTITIONS,
        };
        self.queries.push(Question { ticket, partition, query, stage: 0, survey });
    }

    fn follow(&mut self, stream: Stream, offset: i64) -> Result<(), ClusterError> {
        assert!(self.positions.insert(stream, offset).is_none(), "{stream:?} is followed twice");
        self.simulation.world.borrow_mut().state_readers +=
            usize::from(stream.source == Source::State);
        Ok(())
    }

    fn unfollow(&mut self, stream: Stream) -> Result<(), ClusterError> {
        assert!(self.positions.remove(&stream).is_some(), "{stream:?} is not followed");
        self.simulation.world.borrow_mut().state_readers -=
            usize::from(stream.source == Source::State);
        self.interrupted &= !self.positions.is_empty();
        Ok(())
    }

    fn fetch(&mut self, limit: usize, take: &mut dyn FnMut(Fetched<'_>)) -> usize {
        self.simulation.interfere(self.member);
        let world = &mut *self.simulation.world.borrow_mut();
        if !self.positions.is_empty()
            && !self.interrupted
            && world.fault("fetch interrupted", 1_000)
        {
            self.interrupted = true;
            take(Fetched::Interrupted);
        }
        let mut count = 0;
        for (stream, position) in self.positions.iter_mut().filter(|_| !self.interrupted) {
            let log = match stream.source {
                Source::State => LogId::State(stream.partition),
                Source::Input(input) => LogId::Input(input, stream.partition),
            };
            let wanted = (world.below(12) / 2 * world.below(2)).min(limit);
            let mut taken = 0;
            for record in world.broker.read(log, *position).take(wanted) {
                (*position, taken) = (record.offset + 1, taken + 1);
                take(Fetched::Record(*stream, record.record()));
            }
            if taken < wanted {
                *position = world.broker.stable(log).max(*position);
                take(match stream.source {
                    Source::State => Fetched::StateDrained(stream.partition),
                    Source::Input(_) => Fetched::Passed(*stream, *position),
                });
            }
            count += taken;
        }
        count
    }

    fn settle(&mut self) -> Result<(), ClusterError> {
        self.request()?;
        let broker = &mut self.simulation.world.borrow_mut().broker;
        self.transaction.take().into_iter().for_each(|number| broker.finish(number));
        Ok(())
    }

    fn send(&mut self, records: &[Outgoing<'_>]) -> Result<(), ClusterError> {
        for &Outgoing { sink, key, value, headers } in records {
            let number = self.open_transaction()?;
            let log = match sink {
                Sink::Events | Sink::Payments => LogId::Events,
                Sink::State(partition) => LogId::State(partition),
                Sink::DeadLetters => LogId::DeadLetters,
            };
            let record = Record { offset: 0, timestamp_ms: 0, key, value, headers };
            self.simulation.world.borrow_mut().broker.append(log, (&record).into(), Some(number));
        }
        Ok(())
    }

    fn commit(&mut self, offsets: &[Offsets]) -> Result<(), ClusterError> {
        let number = self.open_transaction()?;
        {
            let world = &mut *self.simulation.world.borrow_mut();
            let member = self
                .generation
                .is_some_and(|generation| world.group.accepts(self.member, generation));
            if !member && world.flaw != Some(Flaw::NoFencing) {
                world.count("zombie fenced");
                return Err(ClusterError("the generation is over".into()));
            }
            world.broker.add_offsets(number, offsets);
        }
        self.open_transaction()?;
        {
            let world = &mut *self.simulation.world.borrow_mut();
            if world.fault("commit delayed", 40) {
                world.late_commits.push(number);
                return Err(ClusterError("the commit timed out".into()));
            }
            world.broker.decide(number, true);
            if world.fault("commit's answer lost", 40) {
                return Err(ClusterError("the commit timed out".into()));
            }
        }
        self.simulation.interfere(self.member);
        self.previous = self.transaction.take();
        Ok(())
    }

    fn wait(&mut self, at_most: Duration) {
        self.simulation.world.borrow_mut().pass_time(at_most.as_millis() as i64);
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        // A panic that is no planned crash can come with the world still borrowed.
        if let Ok(mut world) = self.simulation.world.try_borrow_mut() {
            world.dead_members.push(self.member);
            world.state_readers -=
                self.positions.keys().filter(|stream| stream.source == Source::State).count();
        }
    }
}
