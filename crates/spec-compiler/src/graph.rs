//! Orders things that depend on each other. Nothing here recurses, so a chain may be of any length.

use crate::code::Code;
use crate::report::Report;
use crate::source::Span;

/// Named nodes, numbered from 0, and for each the nodes that must come before it.
pub struct Graph<'a> {
    names: Vec<&'a str>,
    needs: Vec<Vec<(usize, Span)>>,
}

#[derive(Clone, Copy)]
enum Visit {
    Pending,
    /// At this position on the path being followed.
    Active(usize),
    Done,
}

impl<'a> Graph<'a> {
    pub fn new(names: impl IntoIterator<Item = &'a str>) -> Self {
        let names: Vec<&str> = names.into_iter().collect();
        Self { needs: vec![Vec::new(); names.len()], names }
    }

    /// `span` is where the spec says so.
    pub fn add(&mut self, node: usize, needs: usize, span: Span) {
        self.needs[node].push((needs, span));
    }

    /// Whether `goal` is `start` or among all that it needs.
    pub fn reaches(&self, start: usize, goal: usize) -> bool {
        let mut seen = vec![false; self.names.len()];
        let mut pending = vec![start];
        while let Some(node) = pending.pop() {
            if node == goal {
                return true;
            }
            if !std::mem::replace(&mut seen[node], true) {
                pending.extend(self.needs[node].iter().map(|(needed, _)| needed));
            }
        }
        false
    }

    /// Every node, after those that it needs and otherwise as numbered. An edge that would close a
    /// cycle is reported and passed over. `subject` is such as "imports require".
    pub fn order(&self, subject: &str, help: &str, report: &Report) -> Vec<usize> {
        let mut visits = vec![Visit::Pending; self.names.len()];
        let mut order = Vec::with_capacity(self.names.len());
        // Each node on the path, with how many of its edges have been followed.
        let mut path: Vec<(usize, usize)> = Vec::new();
        for start in 0..self.names.len() {
            if let Visit::Pending = visits[start] {
                visits[start] = Visit::Active(0);
                path.push((start, 0));
            }
            while let Some((node, followed)) = path.last_mut() {
                let Some(&(needed, span)) = self.needs[*node].get(*followed) else {
                    visits[*node] = Visit::Done;
                    order.push(*node);
                    path.pop();
                    continue;
                };
                *followed += 1;
                match visits[needed] {
                    Visit::Pending => {
                        visits[needed] = Visit::Active(path.len());
                        path.push((needed, 0));
                    }
                    Visit::Active(position) => {
                        let cycle = self.describe(&path[position..]);
                        let message = format!("{subject} each other in a cycle: {cycle}");
                        report.error(Code::Cycle, span, message, help);
                    }
                    Visit::Done => {}
                }
            }
        }
        order
    }

    fn describe(&self, cycle: &[(usize, usize)]) -> String {
        const MAX_SHOWN: usize = 8;
        let quote = |&(node, _): &(usize, usize)| format!("`{}`", self.names[node]);
        let mut steps: Vec<String> = cycle.iter().take(MAX_SHOWN).map(quote).collect();
        if cycle.len() > MAX_SHOWN {
            steps.push("…".to_owned());
        }
        steps.extend(cycle.first().map(quote));
        steps.join(" → ")
    }
}
