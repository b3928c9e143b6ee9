//! Gathers a table's rows into the bids of its auctions.

use foldhash::HashMap;

use super::ids::{self, Ids};
use super::number::{self, Amount};
use super::time::{Readings, Times};
use super::unit::Claims;
use super::{Budget, Cell, Column, Header, Layout, Row};
use crate::auction::{MAX_BIDS, MAX_EDGES, MAX_TASKS};
use crate::mechanism::Edge;

/// The rows so far, and how they are read.
pub(super) struct Gathered<'a> {
    pub layout: &'a Layout,
    pub budget: Option<&'a Budget>,
    pub header: &'a Header,
    pub notes: Vec<String>,
    pub times: Times,
    pub auction_ids: Ids,
    pub auctions: Vec<Draft>,
    name: &'a str,
    /// What the command line and the header say of every auction's currency.
    claims: Claims,
    /// The auction and bidder of the row before.
    previous: (usize, usize),
    is_scattered: bool,
    has_doubtful_id: bool,
}

/// An auction whose amounts and order are not settled yet.
#[derive(Default)]
pub(super) struct Draft {
    pub claims: Claims,
    /// The budget column's value, each time that it changes.
    pub budgets: Vec<Amount>,
    pub tasks: Ids,
    /// The capacities that rows state, by task, each with its first row.
    pub capacities: HashMap<usize, (u32, u64)>,
    pub bidders: Ids,
    pub bids: Vec<DraftBid>,
}

#[derive(Default)]
pub(super) struct DraftBid {
    /// The cost, each time that it is written another way.
    pub costs: Vec<Amount>,
    /// With their rows.
    pub edges: Vec<(Edge, u64)>,
    /// The earliest of its rows.
    pub time: Option<Readings>,
}

impl<'a> Gathered<'a> {
    pub(super) fn new(
        name: &'a str,
        layout: &'a Layout,
        budget: Option<&'a Budget>,
        header: &'a Header,
        notes: Vec<String>,
    ) -> Self {
        let mut claims = Claims::default();
        claims.add(layout.currency.as_deref().unwrap_or_default(), true, || "--currency".into());
        claims.add(budget.and_then(Budget::sign).unwrap_or_default(), false, || "--budget".into());
        let stated_budget = header.name(Column::Budget).filter(|_| budget.is_none());
        for name in header.name(Column::Cost).into_iter().chain(stated_budget) {
            let sign = name.unit.sign.as_deref().unwrap_or_default();
            claims.add(sign, false, || format!("the column {:?}", name.text));
        }
        let is_mapped = layout.columns.iter().any(|given| given.column == Column::Time);
        Self {
            layout,
            budget,
            header,
            notes,
            times: Times::new(header, is_mapped, layout.date_order),
            auction_ids: Ids::default(),
            auctions: Vec::new(),
            name,
            claims,
            previous: (0, 0),
            is_scattered: false,
            has_doubtful_id: false,
        }
    }

    pub(super) fn add(&mut self, row: &Row, numbers: &number::Reader<'_>) -> Result<(), String> {
        let (header, exact) = (self.header, self.layout.exact_ids);
        header.check_fit(row)?;
        let bidder_id = self.id(row, Column::BidderId)?;
        let task_id = self.optional_id(row, Column::TaskId)?;
        let (cost, sign) =
            numbers.amount(Column::Cost, filled(header, row, Column::Cost)?, row.number)?;
        let mut edges = Vec::new();
        for (task, cell) in header.utilities(row) {
            let task = task.map(|task| ids::read(&Cell::Text(task.into()), exact)).transpose()?;
            edges.push((task.or(task_id.clone()).unwrap_or_default(), numbers.utility(cell)?));
        }
        if edges.is_empty() {
            return Err(empty(Column::Utility));
        }
        let auction_id = self.optional_id(row, Column::AuctionId)?;
        let currency = self.optional_id(row, Column::Currency)?;
        let time = self.times.read(header, row)?;

        let place = |ids: &mut Ids, column: Column, id: &str| {
            ids.place(id, row.number, exact).map_err(|cause| format!("{column} {cause}"))
        };
        let auction_id = auction_id.as_deref().unwrap_or(self.name);
        let number = place(&mut self.auction_ids, Column::AuctionId, auction_id)?;
        if number == self.auctions.len() {
            self.auctions.push(Draft { claims: self.claims.clone(), ..Draft::default() });
        }
        let (auction, here) = (&mut self.auctions[number], || format!("row {}", row.number));
        auction.claims.add(&currency.unwrap_or_default(), true, here);
        auction.claims.add(&sign, false, here);
        if let Some(cell) = header.cell(row, Column::Budget).filter(|_| self.budget.is_none()) {
            let (budget, sign) = numbers.amount(Column::Budget, cell, row.number)?;
            auction.claims.add(&sign, false, here);
            push_if_new(&mut auction.budgets, budget);
        }

        let bidder = place(&mut auction.bidders, Column::BidderId, &bidder_id)?;
        if bidder == auction.bids.len() {
            auction.bids.push(DraftBid::default());
        } else if self.previous != (number, bidder)
            && !std::mem::replace(&mut self.is_scattered, true)
        {
            self.notes.push(format!(
                "Row {} goes back to bidder {bidder_id:?}. All of a bidder's rows are one bid, which arrives at the first.",
                row.number
            ));
        }
        self.previous = (number, bidder);
        let bid = &mut auction.bids[bidder];
        push_if_new(&mut bid.costs, cost);
        bid.time = bid
            .time
            .into_iter()
            .chain(time)
            .reduce(|one, other| [0, 1, 2].map(|reading| one[reading].min(other[reading])));
        for (task_id, utility) in edges {
            let task = place(&mut auction.tasks, Column::TaskId, &task_id)?;
            if let Some(cell) = header.cell(row, Column::Capacity) {
                auction.set_capacity(task, numbers.capacity(cell)?, row.number)?;
            }
            auction.add(bidder, Edge { task: task as u32, utility }, row.number)?;
        }
        Ok(())
    }

    fn id(&mut self, row: &Row, column: Column) -> Result<String, String> {
        let exact = self.layout.exact_ids;
        let id = ids::read(filled(self.header, row, column)?, exact)
            .map_err(|cause| format!("{column} {cause}"))?;
        if id == ids::PERHAPS_MISSING
            && !exact
            && !std::mem::replace(&mut self.has_doubtful_id, true)
        {
            self.notes.push(format!(
                "Row {} has the {column} {id:?}, which was taken for an id. If it marks a missing value, remove such rows.",
                row.number
            ));
        }
        Ok(id)
    }

    /// `None` if the table has no such column.
    fn optional_id(&mut self, row: &Row, column: Column) -> Result<Option<String>, String> {
        self.header.has(column).then(|| self.id(row, column)).transpose()
    }
}

impl Draft {
    fn add(&mut self, bidder: usize, edge: Edge, row: u64) -> Result<(), String> {
        let ((bidder_id, _), edges) = (&self.bidders.list[bidder], &mut self.bids[bidder].edges);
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
}

fn filled<'a>(header: &Header, row: &'a Row, column: Column) -> Result<&'a Cell, String> {
    header.cell(row, column).ok_or_else(|| empty(column))
}

fn empty(column: Column) -> String {
    format!("{column} is empty; fill it in, or remove the row if it is a total, units or a remark")
}

fn push_if_new(amounts: &mut Vec<Amount>, amount: Amount) {
    if amounts.last().is_none_or(|last| last.decimal != amount.decimal) {
        // Most have one, and there may be a million.
        amounts.reserve_exact(usize::from(amounts.is_empty()));
        amounts.push(amount);
    }
}
