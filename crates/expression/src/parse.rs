//! The grammar: a small part of Python's, with `@field` for a value.

use gristmill_spec_compiler::{Kind, Value, excerpt};

use crate::Operator;

/// This bounds the depth of the tree too.
const MAX_PARTS: usize = 200;
const COMPARISONS: [&str; 8] = ["==", "!=", "<=", ">=", "<", ">", "in", "not in"];

#[derive(Debug, Clone)]
pub(crate) enum Node {
    Literal(Value),
    Field(String),
    /// The parts, joined.
    Text(Vec<Node>),
    Call(String, Vec<Node>),
    Attribute(String, Box<Node>),
    Arithmetic(Operator, Box<[Node; 2]>),
    Comparison(&'static str, Box<[Node; 2]>),
    /// `or` gives the first if it is true, and `and` if it is false.
    Either {
        stops_at: bool,
        operands: Box<[Node; 2]>,
    },
    Not(Box<Node>),
    /// The test, then the two results.
    Choice(Box<[Node; 3]>),
}

impl Node {
    pub fn children(&self) -> &[Self] {
        match self {
            Self::Literal(_) | Self::Field(_) => &[],
            Self::Text(nodes) | Self::Call(_, nodes) => nodes,
            Self::Attribute(_, node) | Self::Not(node) => std::slice::from_ref(node),
            Self::Arithmetic(_, operands)
            | Self::Comparison(_, operands)
            | Self::Either { operands, .. } => &**operands,
            Self::Choice(nodes) => &**nodes,
        }
    }
}

fn word(text: &str) -> (&str, &str) {
    let length =
        text.find(|next: char| !next.is_ascii_alphanumeric() && next != '_').unwrap_or(text.len());
    text.split_at(if text.starts_with(|first: char| first.is_ascii_digit()) { 0 } else { length })
}

/// `name` or `{name}`, and what follows it.
fn reference(after_sigil: &str) -> Option<(Node, &str)> {
    let (name, rest) = match after_sigil.strip_prefix('{') {
        Some(inner) => inner.split_once('}')?,
        None => word(after_sigil),
    };
    (!name.is_empty()).then(|| (Node::Field(name.to_owned()), rest))
}

/// An `@` within a word, as in an e-mail address, is plain, and so is a doubled one.
pub(crate) fn text(mut rest: &str) -> Node {
    let (mut parts, mut plain) = (Vec::new(), String::new());
    let literal = |plain: String| (!plain.is_empty()).then_some(Node::Literal(Value::Text(plain)));
    while let Some((before, after)) = rest.split_once('@') {
        plain.push_str(before);
        let is_within_word = plain.ends_with(char::is_alphanumeric) && !after.starts_with('{');
        match reference(after).filter(|_| !is_within_word) {
            Some((field, after)) => {
                parts.extend(literal(std::mem::take(&mut plain)).into_iter().chain([field]));
                rest = after;
            }
            None => {
                plain.push('@');
                rest = after.strip_prefix('@').unwrap_or(after);
            }
        }
    }
    parts.extend(literal(plain + rest));
    Node::Text(parts)
}

pub(crate) fn expression(text: &str) -> Result<Node, String> {
    let mut parser = Parser { rest: text, parts: 0 };
    let node = parser.choice()?;
    if parser.rest.trim().is_empty() { Ok(node) } else { Err(parser.expected("an operator")) }
}

struct Parser<'t> {
    rest: &'t str,
    parts: usize,
}

impl Parser<'_> {
    fn expected(&self, what: &str) -> String {
        match self.rest.trim() {
            "" => format!("expected {what} at the end"),
            rest => format!("expected {what} at `{}`", excerpt(rest)),
        }
    }

    fn takes(&mut self, token: &str) -> bool {
        let rest = self.rest.trim_start();
        let runs_on = |after: &str| {
            token.starts_with(char::is_alphabetic)
                && after.starts_with(|next: char| next.is_ascii_alphanumeric() || next == '_')
        };
        let after = rest.strip_prefix(token).filter(|after| !runs_on(after));
        after.inspect(|after| self.rest = after).is_some()
    }

    fn require(&mut self, token: &str) -> Result<(), String> {
        if self.takes(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    fn count(&mut self) -> Result<(), String> {
        self.parts += 1;
        if self.parts > MAX_PARTS {
            Err(format!("it is too long: an expression has at most {MAX_PARTS} parts"))
        } else {
            Ok(())
        }
    }

    fn choice(&mut self) -> Result<Node, String> {
        self.count()?;
        let first = self.either(true)?;
        if !self.takes("if") {
            return Ok(first);
        }
        let test = self.either(true)?;
        self.require("else")?;
        Ok(Node::Choice(Box::new([test, first, self.choice()?])))
    }

    fn either(&mut self, is_or: bool) -> Result<Node, String> {
        let operand =
            |parser: &mut Self| if is_or { parser.either(false) } else { parser.comparison() };
        let mut node = operand(self)?;
        while self.takes(if is_or { "or" } else { "and" }) {
            node = Node::Either { stops_at: is_or, operands: Box::new([node, operand(self)?]) };
        }
        Ok(node)
    }

    fn comparison(&mut self) -> Result<Node, String> {
        if self.takes("not") {
            self.count()?;
            return Ok(Node::Not(Box::new(self.comparison()?)));
        }
        let left = self.chain(0)?;
        Ok(match COMPARISONS.into_iter().find(|symbol| self.takes(symbol)) {
            Some(symbol) => Node::Comparison(symbol, Box::new([left, self.chain(0)?])),
            None => left,
        })
    }

    /// Sums at level 0, and products at level 1.
    fn chain(&mut self, level: usize) -> Result<Node, String> {
        use Operator::{Add, Divide, Floor, Multiply, Remainder, Subtract};
        let levels: [&[Operator]; 2] = [&[Add, Subtract], &[Multiply, Floor, Divide, Remainder]];
        let Some(operators) = levels.get(level) else { return self.unary() };
        let mut node = self.chain(level + 1)?;
        while let Some(&operator) = operators.iter().find(|operator| self.takes(operator.symbol()))
        {
            node = Node::Arithmetic(operator, Box::new([node, self.chain(level + 1)?]));
        }
        Ok(node)
    }

    fn unary(&mut self) -> Result<Node, String> {
        self.count()?;
        if self.takes("-") {
            let operands = [self.unary()?, Node::Literal(Value::Integer(-1))];
            return Ok(Node::Arithmetic(Operator::Multiply, Box::new(operands)));
        }
        let mut node = self.operand()?;
        while self.takes(".") {
            self.count()?;
            let (name, rest) = word(self.rest);
            (node, self.rest) = (Node::Attribute(name.to_owned(), Box::new(node)), rest);
        }
        Ok(node)
    }

    fn operand(&mut self) -> Result<Node, String> {
        if self.takes("(") {
            let inner = self.choice()?;
            return self.require(")").map(|()| inner);
        }
        let start = self.rest.trim_start();
        let (name, after_name) = word(start);
        let (node, rest) = match (start.chars().next(), name) {
            (Some('@'), _) => reference(&start[1..]),
            (Some(quote @ ('\'' | '"')), _) => {
                start[1..].split_once(quote).map(|(inner, rest)| (text(inner), rest))
            }
            (Some('0'..='9'), _) => number(start),
            (_, "None" | "null") => Some((Node::Literal(Value::Null), after_name)),
            (_, "True" | "true" | "False" | "false") => {
                Some((Node::Literal(Value::Boolean(name.len() == 4)), after_name))
            }
            _ if !name.is_empty() && after_name.starts_with('(') => {
                self.rest = &after_name[1..];
                return Ok(Node::Call(name.to_owned(), self.arguments()?));
            }
            _ => None,
        }
        .ok_or_else(|| self.expected("a value"))?;
        self.rest = rest;
        Ok(node)
    }

    fn arguments(&mut self) -> Result<Vec<Node>, String> {
        let mut arguments = Vec::new();
        while !self.takes(")") {
            if !arguments.is_empty() {
                self.require(",")?;
            }
            arguments.push(self.choice()?);
        }
        Ok(arguments)
    }
}

fn number(text: &str) -> Option<(Node, &str)> {
    let is_part = |(at, next): &(usize, char)| {
        next.is_ascii_digit()
            || ".eE".contains(*next)
            || "+-".contains(*next) && text[..*at].ends_with(['e', 'E'])
    };
    let (digits, rest) = text.split_at(text.char_indices().take_while(is_part).count());
    let kind = if digits.contains(['.', 'e', 'E']) { Kind::Float } else { Kind::Integer };
    Some((Node::Literal(kind.parse(digits).ok()?), rest))
}
