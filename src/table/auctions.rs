//! Gathers a table's rows into bids, and gives them as the commands of an auction.

use foldhash::HashMap;
use unicode_normalization::UnicodeNormalization;

use super::{Cell, Column, Header, Layout, NO_CURRENCY, Row, TableError, number};
use crate::auction::{
    Bid, BidEdge, Close, Command, Extras, Input, MAX_BIDS, MAX_EDGES, MAX_ID_BYTES, MAX_PLACES,
    MAX_TASKS, Open, Opening,
};
use crate::mechanism::{Edge, Money, Utility};

/// A table that has been read whole, and has no fault.
pub struct Table {
    /// What was assumed in reading it.
    pub notes: Vec<String>,
    name: String,
    layout: Layout,
    auction_ids: Ids,
    auctions: Vec<Auction>,
    /// The auction and bidder of the row before.
    previous: (usize, usize),
    scattered: bool,
}

#[derive(Default)]
struct Auction {
    currency: String,
    tasks: Ids,
    /// The capacities that rows state, by task, each with its first row.
    capacities: HashMap<usize, (u32, u64)>,
    bidders: Ids,
    /// Each bidder's cost, and its edges with their rows.
    bids: Vec<(Money, Vec<(Edge, u64)>)>,
}

impl Table {
    /// Each auction from its opening to its close, with the row that each command comes from.
    pub fn commands(&self, budget: Money) -> impl Iterator<Item = (u64, Input<'_>)> {
        let auctions = self.auction_ids.list.iter().zip(&self.auctions);
        auctions.flat_map(move |((id, row), auction)| auction.commands(id, *row, budget))
    }

    pub(super) fn new(name: &str, layout: &Layout) -> Self {
        Self {
            notes: Vec::new(),
            name: name.to_owned(),
            layout: layout.clone(),
            auction_ids: Ids::default(),
            auctions: Vec::new(),
            previous: (0, 0),
            scattered: false,
        }
    }

    pub(super) fn add(
        &mut self,
        header: &Header,
        row: &Row,
        numbers: &mut number::Reader<'_>,
    ) -> Result<(), String> {
        header.check_fit(row)?;
        let exact = self.layout.exact_ids;
        let cell = |column: Column| {
            header.cell(row, column).ok_or_else(|| {
                format!("{column} is empty; fill it in, or remove the row if it is a total, units or a remark")
            })
        };
        let name =
            |column: Column| id(cell(column)?, exact).map_err(|cause| format!("{column} {cause}"));
        let optional = |column: Column| header.has(column).then(|| name(column)).transpose();
        let (bidder_id, task_id) = (name(Column::BidderId)?, name(Column::TaskId)?);
        let cost = numbers.cost(cell(Column::Cost)?, row.number)?;
        let utility = numbers.utility(cell(Column::Utility)?)?;
        let auction_id = optional(Column::AuctionId)?;
        let stated = optional(Column::Currency)?;
        let currency = self.layout.currency.as_deref().or(stated.as_deref()).unwrap_or(NO_CURRENCY);

        let place = |ids: &mut Ids, column: Column, id: &str| {
            ids.place(id, row.number, exact).map_err(|cause| format!("{column} {cause}"))
        };
        let number = place(
            &mut self.auction_ids,
            Column::AuctionId,
            auction_id.as_ref().unwrap_or(&self.name),
        )?;
        if number == self.auctions.len() {
            self.auctions.push(Auction { currency: currency.into(), ..Auction::default() });
        }
        let auction = &mut self.auctions[number];
        if let Some(stated) =
            stated.filter(|stated| !stated.eq_ignore_ascii_case(&auction.currency))
        {
            return Err(format!(
                "currency is {stated:?} in an auction in {:?}; use one currency",
                auction.currency
            ));
        }
        let task = place(&mut auction.tasks, Column::TaskId, &task_id)?;
        if let Some(cell) = header.cell(row, Column::Capacity) {
            auction.set_capacity(task, numbers.capacity(cell)?, row.number)?;
        }
        let bidder = place(&mut auction.bidders, Column::BidderId, &bidder_id)?;
        if bidder == auction.bids.len() {
            auction.bids.push((cost, Vec::new()));
        } else if self.previous != (number, bidder) && !std::mem::replace(&mut self.scattered, true)
        {
            self.notes.push(format!(
                "Row {} goes back to bidder {bidder_id:?}. All of a bidder's rows are one bid, which arrives at the first.",
                row.number
            ));
        }
        self.previous = (number, bidder);
        auction.add(bidder, cost, Edge { task: task as u32, utility }, row.number)
    }

    pub(super) fn finish(self) -> Result<Self, TableError> {
        if self.auctions.is_empty() {
            return Err(TableError::new(
                "there are no rows below the header; add one for each edge",
            ));
        }
        if let Some(number) =
            self.auctions.iter().position(|auction| auction.places() > MAX_PLACES.into())
        {
            let cause = format!(
                "the capacities of this auction add up to over {MAX_PLACES}; lower them, or split it with an auction_id column"
            );
            return Err(TableError::at(self.auction_ids.list[number].1, cause));
        }
        let idle = self.auctions.iter().position(|auction| auction.utilities().next().is_none());
        match idle.map(|number| self.auction_ids.list[number].1) {
            Some(row) => Err(TableError::at(
                row,
                "every utility of this auction is 0; give some of 0.000001 or more",
            )),
            None => Ok(self),
        }
    }
}

impl Auction {
    fn add(&mut self, bidder: usize, cost: Money, edge: Edge, row: u64) -> Result<(), String> {
        let (bidder_id, first_row) = &self.bidders.list[bidder];
        let (first_cost, edges) = &mut self.bids[bidder];
        if cost != *first_cost {
            return Err(format!(
                "bidder {bidder_id:?} has another cost in row {first_row}; a bidder has one cost, whichever task it gets"
            ));
        }
        if let Some((_, earlier)) = edges.iter().find(|(other, _)| other.task == edge.task) {
            let (task_id, _) = &self.tasks.list[edge.task as usize];
            return Err(format!(
                "bidder {bidder_id:?} has task {task_id:?} in row {earlier} too; keep one of the rows"
            ));
        }
        edges.push((edge, row));
        if edges.len() > MAX_EDGES {
            return Err(format!("bidder {bidder_id:?} has over {MAX_EDGES} tasks; keep its best"));
        }
        if self.tasks.list.len() > MAX_TASKS || self.bids.len() > MAX_BIDS as usize {
            return Err(format!(
                "an auction has at most {MAX_TASKS} tasks and {MAX_BIDS} bids; split it with an auction_id column"
            ));
        }
        Ok(())
    }

    fn set_capacity(&mut self, task: usize, capacity: u32, row: u64) -> Result<(), String> {
        let (first, first_row) = *self.capacities.entry(task).or_insert((capacity, row));
        (first == capacity).then_some(()).ok_or_else(|| {
            let (task_id, _) = &self.tasks.list[task];
            format!(
                "task {task_id:?} has the capacity {first} in row {first_row}; give a task one capacity, or rename the column if it means something else"
            )
        })
    }

    fn places(&self) -> u64 {
        let stated: u64 = self.capacities.values().map(|(capacity, _)| u64::from(*capacity)).sum();
        stated + (self.tasks.list.len() - self.capacities.len()) as u64
    }

    fn edges(&self) -> impl Iterator<Item = &(Edge, u64)> {
        self.bids.iter().flat_map(|(_, edges)| edges)
    }

    fn utilities(&self) -> impl Iterator<Item = Utility> {
        self.edges().map(|(edge, _)| edge.utility).filter(|utility| *utility > Utility::ZERO)
    }

    fn commands<'a>(
        &'a self,
        id: &'a str,
        first_row: u64,
        budget: Money,
    ) -> impl Iterator<Item = (u64, Input<'a>)> {
        let open = Open {
            auction_id: id.into(),
            budget_minor: budget.minor() as i64,
            currency: self.currency.as_str().into(),
            tasks: self.tasks.list.iter().map(|(task, _)| task.into()).collect(),
            utility_min: self.utilities().min().map(Utility::to_f64),
            utility_max: self.utilities().max().map(Utility::to_f64),
            expected_bids: Some(self.bids.len() as i64),
            ..Open::default()
        };
        let capacities = (self.capacities.iter().filter(|(_, (capacity, _))| *capacity != 1)).map(
            |(task, (capacity, _))| (self.tasks.list[*task].0.as_str().into(), (*capacity).into()),
        );
        let extras = Extras { capacities: Some(capacities.collect()), ..Extras::default() };
        let bids = self.bidders.list.iter().zip(&self.bids).map(
            move |((bidder_id, row), (cost, edges))| {
                let edges = edges.iter().map(|(edge, _)| BidEdge {
                    task_id: self.tasks.list[edge.task as usize].0.as_str().into(),
                    utility: edge.utility.to_f64(),
                });
                let (auction_id, cost_minor) = (id.into(), cost.minor() as i64);
                (
                    *row,
                    Command::Bid(Bid {
                        auction_id,
                        bidder_id: bidder_id.into(),
                        cost_minor,
                        edges: edges.collect(),
                    }),
                )
            },
        );
        let last_row = self.edges().map(|(_, row)| *row).max().unwrap_or(first_row);
        let close = Command::Close(Close { auction_id: id.into() });
        let rest = bids.chain([(last_row, close)]).map(|(row, command)| (row, command.into()));
        [(first_row, Opening { open, extras }.into())].into_iter().chain(rest)
    }
}

/// Ids in the order met, each with its first row.
#[derive(Default)]
struct Ids {
    list: Vec<(String, u64)>,
    /// By the id's look, unless ids are exact.
    places: HashMap<String, usize>,
}

impl Ids {
    /// Fails on an id that may be a slip for an earlier one, and may not.
    fn place(&mut self, id: &str, row: u64, exact: bool) -> Result<usize, String> {
        let look = match exact {
            true => id.to_owned(),
            false => id.trim_end_matches('.').nfkc().flat_map(char::to_lowercase).collect(),
        };
        let place = *self.places.entry(look).or_insert(self.list.len());
        match self.list.get(place) {
            None => self.list.push((id.to_owned(), row)),
            Some((first, _)) if first == id => {}
            Some((first, first_row)) => {
                return Err(format!(
                    "{id:?} is nearly {first:?} of row {first_row}; spell them alike, or pass --exact-ids if they are two"
                ));
            }
        }
        Ok(place)
    }
}

fn id(cell: &Cell, exact: bool) -> Result<String, String> {
    let id: String = match cell {
        Cell::Text(text) if exact => text.clone(),
        Cell::Text(text) => text.replace(['\u{a0}', '\u{202f}'], " ").nfc().collect(),
        Cell::Number(number) if number.abs() < 1e15 => number.to_string(),
        Cell::Number(_) => {
            return Err(
                "is a number of over 15 digits, which a spreadsheet rounds; enter ids as text"
                    .into(),
            );
        }
        Cell::Other(kind) => return Err(format!("is {kind}; enter ids as text")),
    };
    if id.len() > MAX_ID_BYTES {
        return Err(format!("is over {MAX_ID_BYTES} bytes; shorten it"));
    }
    Ok(id)
}
