//! The values of a running workflow, which arrive one by one.

use crate::Datum;

pub(super) type CellId = usize;

/// Why a value will not come. Each names the stage at fault.
#[derive(Debug, Clone)]
pub(super) enum Void {
    Skipped(String),
    Failed(String),
    /// In a dry run, the stage would have to run.
    Unknown(String),
}

#[derive(Debug, Clone)]
pub(super) enum Content {
    Pending,
    Value(Datum),
    Void(Void),
    Same(CellId),
    /// Arrays among them are joined, and those with no value are left out.
    List(Vec<CellId>),
    First(Vec<CellId>),
    Item(CellId, usize),
    /// An item of a scatter, and its name. With no value, it counts as skipped.
    Present(CellId, String),
}

/// Why a cell cannot be read.
pub(super) enum Lack {
    Pending(CellId),
    Void(Void),
}

struct Cell<T> {
    is_array: bool,
    content: Content,
    waiting: Vec<T>,
}

/// `T` is what can wait for one.
pub(super) struct Cells<T>(Vec<Cell<T>>);

impl<T> Cells<T> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn add(&mut self, is_array: bool, content: Content) -> CellId {
        self.0.push(Cell { is_array, content, waiting: Vec::new() });
        self.0.len() - 1
    }

    pub fn is_array(&self, cell: CellId) -> bool {
        self.0[cell].is_array
    }

    /// Returns what waited for it.
    pub fn set(&mut self, cell: CellId, content: Content) -> Vec<T> {
        self.0[cell].content = content;
        std::mem::take(&mut self.0[cell].waiting)
    }

    pub fn wait(&mut self, cell: CellId, waiter: T) {
        self.0[cell].waiting.push(waiter);
    }

    /// The cell that holds its value, its list or its item.
    fn settle(&self, cell: CellId) -> Result<CellId, Lack> {
        match &self.0[cell].content {
            Content::Pending => Err(Lack::Pending(cell)),
            Content::Void(void) => Err(Lack::Void(void.clone())),
            Content::Same(other) => self.settle(*other),
            Content::Present(item, name) => match self.read(*item)? {
                Datum::Null => Err(Lack::Void(Void::Skipped(name.clone()))),
                _ => self.settle(*item),
            },
            Content::First(choices) => {
                let mut last = Ok(cell);
                for &choice in choices {
                    last = self.settle(choice);
                    match &last {
                        Ok(found)
                            if matches!(self.0[*found].content, Content::List(_))
                                || self.read(*found)? != Datum::Null =>
                        {
                            break;
                        }
                        Ok(_) | Err(Lack::Void(Void::Skipped(_))) => {}
                        Err(_) => break,
                    }
                }
                last
            }
            Content::Value(_) | Content::List(_) | Content::Item(..) => Ok(cell),
        }
    }

    pub fn read(&self, cell: CellId) -> Result<Datum, Lack> {
        Ok(match &self.0[self.settle(cell)?].content {
            Content::Value(datum) => datum.clone(),
            Content::Item(whole, at) => match &self.0[self.settle(*whole)?].content {
                Content::Value(datum) => datum.items().get(*at).cloned().unwrap_or_default(),
                _ => self.read(*whole)?.items().get(*at).cloned().unwrap_or_default(),
            },
            Content::List(members) => {
                // From the end, since the last to be started is likely to be the last to arrive.
                let mut items = Vec::new();
                for &member in members.iter().rev() {
                    match self.read(member) {
                        Err(Lack::Void(Void::Skipped(_))) => {}
                        read => items.extend(read?.items().iter().rev().cloned()),
                    }
                }
                items.reverse();
                Datum::List(items)
            }
            _ => Datum::Null,
        })
    }

    /// A cell for each item, as soon as their number is known.
    pub fn items(&mut self, cell: CellId) -> Result<Vec<CellId>, Lack> {
        if !self.is_array(cell) {
            return Ok(vec![cell]);
        }
        let whole = self.settle(cell)?;
        let Content::List(members) = self.0[whole].content.clone() else {
            let count = self.read(whole)?.items().len();
            return Ok((0..count).map(|at| self.add(false, Content::Item(whole, at))).collect());
        };
        let mut items = Vec::new();
        for member in members {
            match self.items(member) {
                Err(Lack::Void(Void::Skipped(_))) => {}
                more => items.extend(more?),
            }
        }
        Ok(items)
    }
}
