//! A value that is computed for each row or group, checked against the model.

use gristmill_proto::{Code, Error, Result};
use gristmill_spec_compiler::{FieldType, JsonShape, Kind, TextFormat, TypeId, Value, excerpt};

use crate::DatePart;
use crate::aggregate::Aggregate;
use crate::path::{Path, Resolved, Resolver, Step, segments};
use crate::syntax::Syntax;

const MAX_JSON_KEYS: usize = 8;
/// The most that MariaDB computes with.
const DECIMAL_DIGITS: u8 = 65;
const DECIMAL_PLACES: u8 = 30;

pub(crate) const INTEGER: FieldType = FieldType::Integer { bits: 64, unsigned: false };
pub(crate) const TEXT: FieldType = FieldType::Text { max_length: None, format: TextFormat::Plain };

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Expression<'m> {
    pub node: Node<'m>,
    pub field_type: FieldType,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Node<'m> {
    Field(Path<'m>),
    Part(DatePart, Box<Expression<'m>>),
    /// What lies under these keys. The expression's kind says which values count: any, numbers or strings.
    Json(Vec<String>, Box<Expression<'m>>),
    /// The same value, as the expression's kind.
    Convert(Box<Expression<'m>>),
    Literal(Value),
    /// Two numbers are of the same kind.
    Binary(char, Box<[Expression<'m>; 2]>),
    Aggregate(Box<Aggregate<'m>>),
}

/// A path with its date part or JSON keys, and the names after those.
pub(crate) struct Reading<'m, 'n> {
    pub expression: Expression<'m>,
    /// As in [`Resolved`].
    pub relation_steps: Option<usize>,
    pub rest: &'n [&'n str],
}

pub(crate) fn is_number(kind: Kind) -> bool {
    matches!(kind, Kind::Integer | Kind::Float | Kind::Decimal)
}

pub(crate) fn decimal(places: u8, padded: bool) -> FieldType {
    FieldType::Decimal { digits: DECIMAL_DIGITS, places: places.min(DECIMAL_PLACES), padded }
}

impl<'m> Expression<'m> {
    pub fn field(path: Path<'m>) -> Self {
        Self { field_type: path.field.field_type, node: Node::Field(path) }
    }

    pub fn kind(&self) -> Kind {
        self.field_type.kind()
    }

    /// The path that it reads, if it does nothing but read one.
    pub fn path(&self) -> Option<&Path<'m>> {
        match &self.node {
            Node::Field(path) => Some(path),
            Node::Part(_, inner) | Node::Json(_, inner) | Node::Convert(inner) => inner.path(),
            _ => None,
        }
    }

    /// The steps of [`Self::path`].
    pub fn steps(&self) -> &[Step<'m>] {
        self.path().map_or(&[], |path| &path.steps)
    }

    /// The same, read from the row that its first `count` steps lead to.
    pub fn after_steps(mut self, count: usize) -> Self {
        let mut node = &mut self.node;
        while let Node::Part(_, inner) | Node::Json(_, inner) | Node::Convert(inner) = node {
            node = &mut inner.node;
        }
        if let Node::Field(path) = node {
            path.steps.drain(..count);
        }
        self
    }

    pub fn is_encrypted(&self) -> bool {
        self.path().is_some_and(|path| path.field.encrypted)
    }

    pub fn is_nullable(&self) -> bool {
        !matches!(&self.node, Node::Field(path) if !path.is_nullable())
    }

    /// Whether `test` holds for it or for any part of it that is outside an aggregate.
    pub fn any(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self)
            || match &self.node {
                Node::Part(_, inner) | Node::Json(_, inner) | Node::Convert(inner) => {
                    inner.any(test)
                }
                Node::Binary(_, sides) => sides.iter().any(|side| side.any(test)),
                Node::Field(_) | Node::Literal(_) | Node::Aggregate(_) => false,
            }
    }

    pub fn has_aggregate(&self) -> bool {
        self.any(&|part| matches!(part.node, Node::Aggregate(_)))
    }

    /// Whether a row has several of it.
    pub fn is_many(&self) -> bool {
        self.any(&|part| part.steps().iter().any(Step::is_to_many))
    }

    pub fn is_json_path(&self) -> bool {
        matches!(self.node, Node::Json(..)) && self.kind() == Kind::Json
    }

    /// For a JSON path: only its numbers, or only its strings. Anything else stays as it is.
    pub fn narrowed(self, kind: Kind) -> Self {
        let field_type = if is_number(kind) { decimal(DECIMAL_PLACES, false) } else { TEXT };
        if self.is_json_path() { Self { field_type, ..self } } else { self }
    }

    pub fn converted(self, field_type: FieldType) -> Self {
        if self.kind() == field_type.kind() {
            return self;
        }
        let literal = match &self.node {
            Node::Literal(value) => field_type.kind().parse(&value.to_string()).ok(),
            _ => None,
        };
        Self { node: literal.map_or_else(|| Node::Convert(self.into()), Node::Literal), field_type }
    }

    /// Gives two numbers one kind, and a JSON path the kind of what it meets.
    pub fn matched(left: Self, right: Self) -> [Self; 2] {
        let met = |other: &Self| if other.is_json_path() { Kind::Decimal } else { other.kind() };
        let kinds = [met(&right), met(&left)];
        let sides = [left.narrowed(kinds[0]), right.narrowed(kinds[1])];
        let is_stored_decimal =
            |side: &Self| side.kind() == Kind::Decimal && !matches!(side.node, Node::Literal(_));
        let common = match sides.each_ref().map(Self::kind) {
            kinds if !kinds.into_iter().all(is_number) => return sides,
            [Kind::Integer, Kind::Integer] => return sides,
            kinds if !kinds.contains(&Kind::Float) && sides.iter().any(is_stored_decimal) => {
                decimal(0, true)
            }
            _ => FieldType::Float,
        };
        sides.map(|side| side.converted(common))
    }

    /// A number with a point that meets no decimal is a float.
    fn settled(self) -> Self {
        match self.node {
            Node::Literal(Value::Decimal(_)) => self.converted(FieldType::Float),
            _ => self,
        }
    }

    fn number(text: &str) -> Result<Self> {
        let is_whole = !text.contains(['.', 'e', 'E']);
        let whole =
            Kind::Integer.parse(text).ok().filter(|_| is_whole).map(|value| (value, INTEGER));
        let exact = || match Kind::Decimal.parse(text).ok()? {
            Value::Decimal(number) => {
                let places = u8::try_from(number.fractional_digit_count().max(0)).ok()?;
                let before = number.digits() as i64 - number.fractional_digit_count();
                let fits = places <= DECIMAL_PLACES
                    && before <= i64::from(DECIMAL_DIGITS - DECIMAL_PLACES);
                fits.then(|| (Value::Decimal(number), decimal(places, true)))
            }
            _ => None,
        };
        let float = || Kind::Float.parse(text).ok().map(|value| (value, FieldType::Float));
        let (value, field_type) = whole.or_else(exact).or_else(float).ok_or_else(|| {
            Error::new(
                Code::BadQueryValue,
                format!("`{}` is no number that can be computed with", excerpt(text)),
                "write it as 12, 1.5 or 2e-3",
            )
        })?;
        Ok(Self { node: Node::Literal(value), field_type })
    }

    fn binary(operator: char, left: Self, right: Self) -> Result<Self> {
        let mut sides = match (operator, left.kind(), right.kind()) {
            ('+', Kind::Integer, Kind::Date) => [right, left],
            _ => Self::matched(left, right),
        };
        let field_type = match (operator, sides.each_ref().map(|side| side.field_type)) {
            ('/' | '^', types) if types.iter().all(|each| is_number(each.kind())) => {
                sides = sides.map(|side| side.converted(FieldType::Float));
                FieldType::Float
            }
            (
                _,
                [
                    FieldType::Decimal { places: a, padded: first, .. },
                    FieldType::Decimal { places: b, padded: second, .. },
                ],
            ) => decimal(if operator == '*' { a + b } else { a.max(b) }, first && second),
            (_, types) => match (operator, types.map(FieldType::kind)) {
                (_, [Kind::Integer, Kind::Integer]) | ('-', [Kind::Date, Kind::Date]) => INTEGER,
                (_, [Kind::Float, Kind::Float]) => FieldType::Float,
                ('+', [Kind::Text, Kind::Text]) => TEXT,
                ('+' | '-', [Kind::Date, Kind::Integer]) => FieldType::Date,
                (_, [left, right]) => {
                    let cause = format!(
                        "`{operator}` does not apply to {} and {}",
                        left.name(),
                        right.name()
                    );
                    let hint = "operators take numbers; `+` also joins text, and days can be added to a date";
                    return Err(Error::new(Code::BadQuery, cause, hint));
                }
            },
        };
        Ok(Self { node: Node::Binary(operator, sides.into()), field_type })
    }
}

impl<'m> Resolver<'m, '_> {
    /// One whose value is shown or sorted by.
    pub fn expression(&self, root: TypeId, text: &str) -> Result<Expression<'m>> {
        Ok(self.operand(root, text)?.settled())
    }

    /// One that is yet to be [matched](Expression::matched).
    pub fn operand(&self, root: TypeId, text: &str) -> Result<Expression<'m>> {
        self.checked(root, &Syntax::parse(text)?)
    }

    fn checked(&self, root: TypeId, syntax: &Syntax) -> Result<Expression<'m>> {
        match syntax {
            Syntax::Number(text) => Expression::number(text),
            Syntax::Text(text) => {
                Ok(Expression { node: Node::Literal(Value::Text(text.clone())), field_type: TEXT })
            }
            Syntax::Aggregate(path, call) => self.aggregate(root, path, call),
            Syntax::Binary(operator, left, right) => {
                Expression::binary(*operator, self.checked(root, left)?, self.checked(root, right)?)
            }
            Syntax::Path(name) => {
                let expression = self.read_whole(root, name)?;
                let (why, hint) = match &expression {
                    many if many.is_many() => {
                        ("has many values for one row", "use an aggregate of them, such as `:MAX`")
                    }
                    secret if secret.is_encrypted() => {
                        ("is encrypted", "compute with it after reading it")
                    }
                    _ => return Ok(expression),
                };
                let cause = format!("`{}` {why}, so an expression cannot use it", excerpt(name));
                Err(Error::new(Code::BadQuery, cause, hint).at_field(excerpt(name)))
            }
        }
    }

    /// Takes as many names as lead to a value. The last `spare` are never taken for JSON keys.
    pub fn read<'n>(
        &self,
        root: TypeId,
        names: &'n [&'n str],
        spare: usize,
    ) -> Result<Reading<'m, 'n>> {
        let Resolved { path, relation_steps, rest } = self.resolve(root, names)?;
        let field = Expression::field(path);
        let part = DatePart::for_kind(field.kind()).find(|(name, _)| rest.first() == Some(name));
        let (keys, after_keys) = rest.split_at(rest.len().saturating_sub(spare));
        let (expression, rest) = match part {
            Some((_, part)) => {
                let field_type = FieldType::Integer { bits: 32, unsigned: false };
                (Expression { node: Node::Part(part, field.into()), field_type }, &rest[1..])
            }
            None if field.kind() != Kind::Json || keys.is_empty() => {
                return Ok(Reading { expression: field, relation_steps, rest });
            }
            None if keys.len() > MAX_JSON_KEYS => {
                let cause = format!(
                    "`{}` has more than {MAX_JSON_KEYS} JSON keys",
                    excerpt(&names.join("."))
                );
                return Err(Error::new(Code::QueryTooLarge, cause, "use a shorter path"));
            }
            None if keys.iter().any(|key| key.contains('\0')) => {
                return Err(Error::new(
                    Code::BadQuery,
                    "a JSON key holds a NUL character",
                    "no stored key has one",
                ));
            }
            None => {
                let node =
                    Node::Json(keys.iter().map(|&key| key.to_owned()).collect(), field.into());
                (Expression { node, field_type: FieldType::Json(JsonShape::Any) }, after_keys)
            }
        };
        Ok(Reading { expression, relation_steps: None, rest })
    }

    /// A path that has no lookup after it.
    pub fn read_whole(&self, root: TypeId, name: &str) -> Result<Expression<'m>> {
        let names = segments(name);
        let Reading { expression, relation_steps, rest } = self.read(root, &names, 0)?;
        match (rest.first(), relation_steps) {
            (None, _) => Ok(expression),
            (Some(extra), Some(count)) => {
                Err(self.unknown(expression.steps()[count - 1].to, extra))
            }
            (Some(extra), None) => {
                let before = excerpt(&names[..names.len() - rest.len()].join("."));
                let cause =
                    format!("`{before}` is no relation, so `{}` cannot follow it", excerpt(extra));
                Err(Error::new(Code::UnknownField, cause, format!("end the path at `{before}`"))
                    .at_field(excerpt(name)))
            }
        }
    }
}
