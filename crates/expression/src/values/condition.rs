//! Conditionals: `?> test ? a : b`. The expressions are those of templates, with each operand put in as a field.

use chrono::{DateTime, Utc};
use gristmill_proto::Result;
use gristmill_spec_compiler::{Kind, Value, excerpt};
use serde_json::Value as Json;

use super::expand::Expansion;
use super::syntax::{Parser, Piece, Term};
use super::{invalid, is_true, scan, typed};
use crate::parse::{self, Node};
use crate::{FUNCTIONS, Scope, evaluate};

const KEYWORDS: [&str; 4] = ["and", "or", "not", "in"];
const SYMBOLS: &str = "()<>=!+*/%,";

struct Expression {
    tree: Node,
    operands: Vec<Term>,
    /// How many operands stand before each `and` and `or`.
    breaks: Vec<usize>,
    /// Whether a word stands in it that is neither a number nor in quotes.
    has_bare_word: bool,
}

struct Operands(Vec<Value>, DateTime<Utc>);

impl Scope for Operands {
    fn field(&self, name: &str) -> Result<Value, String> {
        let value = name.parse().ok().and_then(|at: usize| self.0.get(at));
        value.cloned().ok_or_else(|| format!("there is no operand `{name}`"))
    }

    fn call(&self, name: &str, _: Vec<Value>) -> Result<Value, String> {
        Err(format!("there is no function `{name}`"))
    }

    fn now(&self) -> DateTime<Utc> {
        self.1
    }
}

/// The inner error says why it is no expression.
fn read(mut rest: &str) -> Result<Result<Expression, String>> {
    let (mut parser, mut skeleton) = (Parser::default(), String::new());
    let (mut operands, mut breaks, mut has_bare_word) = (Vec::new(), Vec::new(), false);
    while let Some(first) = rest.trim_start().chars().next() {
        rest = rest.trim_start();
        let ends_word = |next: char| next.is_whitespace() || SYMBOLS.contains(next);
        let length = match first {
            '\'' | '"' => rest[1..].find(first).map_or(rest.len(), |at| at + 2),
            _ if SYMBOLS.contains(first) => {
                rest.find(|next| !"<>=!/".contains(next)).unwrap_or(1).max(1)
            }
            _ => rest.find(ends_word).unwrap_or(rest.len()),
        };
        let (word, mut after) = rest.split_at(length);
        let is_call = FUNCTIONS.contains(&word) && after.starts_with('(');
        if let Some((piece, more)) = parser.lookup(rest)? {
            operands.push(Term::Pieces(vec![piece]));
            after = more;
        } else if SYMBOLS.contains(first) || word == "-" || KEYWORDS.contains(&word) || is_call {
            breaks.extend(["and", "or"].contains(&word).then_some(operands.len()));
            skeleton += word;
            skeleton += if is_call { "" } else { " " };
            rest = after;
            continue;
        } else {
            has_bare_word |= scan::unquoted(word).is_none() && typed(word).is_string();
            operands.push(parser.term(word)?);
        }
        skeleton += &format!("@{{{}}} ", operands.len() - 1);
        rest = after;
    }
    Ok(match parse::expression(&skeleton) {
        Ok(tree) => Ok(Expression { tree, operands, breaks, has_bare_word }),
        Err(why) => Err(why.split(" at `").next().unwrap_or_default().to_owned()),
    })
}

fn to_value(json: Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(flag) => Value::Boolean(flag),
        Json::String(text) => Value::Text(text),
        Json::Number(number) => {
            let read = |kind: Kind| kind.parse(&number.to_string()).ok();
            let whole = number.as_i64().map(Value::Integer);
            whole.or_else(|| read(Kind::Decimal)).or_else(|| read(Kind::Float)).unwrap_or_default()
        }
        other => Value::Json(other.to_string()),
    }
}

fn to_json(value: Value) -> Json {
    match value {
        Value::Null => Json::Null,
        Value::Text(text) => text.into(),
        other => {
            serde_json::from_str(&other.to_string()).unwrap_or_else(|_| other.to_string().into())
        }
    }
}

/// The test and the two results.
fn parts(text: &str) -> Option<[&str; 3]> {
    let (test, results) = scan::split_once(text, " ? ").or_else(|| scan::split_once(text, "?"))?;
    let spaced = [" | ", " : "].into_iter().filter_map(|mark| scan::split_once(results, mark));
    let (first, second) = spaced
        .min_by_key(|(first, _)| first.len())
        .or_else(|| scan::split_once(results, "|"))
        .or_else(|| scan::split_once(results, ":"))?;
    Some([test, first, second].map(str::trim))
}

impl Expansion<'_> {
    /// `text` follows the `?>`. Only the result that is chosen is worked out.
    pub(super) async fn conditional(&mut self, mut text: &str) -> Result<Json> {
        loop {
            let Some([test, first, second]) = parts(text) else {
                return Err(invalid(format!(
                    "`?>{}` is not of the form `?> test ? a : b`",
                    excerpt(text)
                )));
            };
            let flaw =
                |why| invalid(format!("the test `{}` cannot be worked out: {why}", excerpt(test)));
            let expression = read(test)?.map_err(flaw)?;
            let operands = self.operands(&expression).await?;
            let verdict = self.evaluate(&expression, &operands).map_err(flaw)?;
            let chosen = if is_true(&verdict) { first } else { second };
            match chosen.strip_prefix("?>") {
                Some(further) => text = further,
                None => return self.result(chosen).await,
            }
        }
    }

    /// It is arithmetic only if it looks up a value and has no bare word, so a path or a date stays text.
    async fn result(&mut self, text: &str) -> Result<Json> {
        let term = Parser::default().term(text)?;
        if matches!(&term, Term::Pieces(pieces) if pieces.len() > 1)
            && text.contains([' ', '('])
            && let Ok(expression @ Expression { has_bare_word: false, .. }) = read(text)?
        {
            let flaw = |why| invalid(format!("`{}` cannot be worked out: {why}", excerpt(text)));
            let operands = self.operands(&expression).await?;
            let value = self.evaluate(&expression, &operands).map_err(flaw)?;
            self.world.derive(&operands, &value);
            return Ok(value);
        }
        self.term(&term).await
    }

    async fn operands(&mut self, expression: &Expression) -> Result<Vec<Json>> {
        let mut values = Vec::new();
        for term in &expression.operands {
            // What is unknown is null here, so that a test can ask whether it is set.
            let value = if let Term::Pieces(pieces) = term
                && let [Piece::Lookup { source, .. }] = &pieces[..]
            {
                self.look_up(source).await?.unwrap_or_default()
            } else {
                self.term(term).await?
            };
            values.push(value);
        }
        // Beside a number, and with nothing in quotes, a text that spells a number is one.
        let mut start = 0;
        for &end in expression.breaks.iter().chain([&expression.operands.len()]) {
            let is_quoted =
                expression.operands[start..end].iter().any(|term| matches!(term, Term::Quoted(_)));
            if !is_quoted && values[start..end].iter().any(Json::is_number) {
                for value in &mut values[start..end] {
                    if let Some(number) = value.as_str().map(typed).filter(Json::is_number) {
                        *value = number;
                    }
                }
            }
            start = end;
        }
        Ok(values)
    }

    fn evaluate(&self, expression: &Expression, operands: &[Json]) -> Result<Json, String> {
        let values = operands.iter().cloned().map(to_value).collect();
        evaluate::value(&expression.tree, &Operands(values, self.world.now())).map(to_json)
    }
}
