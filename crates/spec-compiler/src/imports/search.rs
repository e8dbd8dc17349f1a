//! How a source row finds rows of another type: by a key, by a scope, or by both.

use super::rule::{RULE_KEYS, Rules};
use crate::code::Code;
use crate::data::check_comparable;
use crate::source::Span;
use crate::yaml::{Entry, Name, Node};
use crate::{
    Field, FieldRole, FieldType, Input, RowSearch, SOURCE_ID, SearchTerm, TypeId, ValueRule,
};

/// Also what stops a key that is a relation from leading round for ever.
const MAX_PATH_FIELDS: usize = 8;

pub const SEARCH_KEYS: &[&str] = &["data", "key_field", "id", "scope"];
/// Zimagi takes a whole relation inside a scope, where these make no difference.
const NESTED_KEYS: &[&str] = &["required", "warn"];

pub struct Search<'a> {
    rules: &'a Rules<'a>,
    data: TypeId,
    /// The relations that lead here from the type whose rows are wanted.
    prefix: Vec<&'a Field>,
}

pub fn term(path: &[&Field], rule: ValueRule) -> SearchTerm {
    SearchTerm { path: path.iter().map(|field| field.name.clone()).collect(), rule }
}

impl<'a> Search<'a> {
    pub fn new(rules: &'a Rules<'a>, data: TypeId) -> Self {
        Self { rules, data, prefix: Vec::new() }
    }

    /// Reads a column's name, or a map with [`RULE_KEYS`] and [`SEARCH_KEYS`].
    /// With `many`, one input names several rows.
    pub fn read(&self, entry: &Entry, many: bool) -> Option<RowSearch> {
        let (node, report) = (&entry.value, self.rules.cx.report);
        let scope = self.scope(node);
        let has_input = node.get("column").is_some() || node.get("value").is_some();
        if !has_input && scope.as_ref().is_none_or(|scope| !scope.is_empty()) {
            return Some(RowSearch { data: self.data, key: None, scope: scope? });
        }
        let key_field = node.name_at("key_field", report).or(node.name_at("id", report));
        let path = self.key_path(key_field, entry.span);
        let compared = path.as_ref().and_then(|path| path.last().copied());
        let rule = self.rules.rule(entry, compared.filter(|_| !many));
        Some(RowSearch { data: self.data, key: Some(term(&path?, rule?)), scope: scope? })
    }

    /// The path to the field that a key is compared with: `written`, or else the type's own key.
    pub fn key_path(&self, written: Option<Name>, span: Span) -> Option<Vec<&'a Field>> {
        let cx = self.rules.cx;
        let mut path = self.prefix.clone();
        let mut holder = self.data;
        match written {
            Some(written) => {
                let fields = cx.catalog.path(self.data, written, cx.report)?;
                holder = fields
                    .iter()
                    .rev()
                    .nth(1)
                    .and_then(|f| f.field_type.target())
                    .unwrap_or(holder);
                path.extend(fields);
            }
            None => path.push(self.key_of(self.data)?),
        }
        let span = written.map_or(span, |written| written.span);

        while let FieldType::Relation { target, .. } = path.last()?.field_type
            && path.len() <= MAX_PATH_FIELDS
        {
            holder = target;
            path.push(self.key_of(target)?);
        }
        if path.len() > MAX_PATH_FIELDS {
            let message = format!("this search goes through more than {MAX_PATH_FIELDS} fields");
            cx.report.error(Code::Limit, span, message, "name a nearer field with `key_field`");
            return None;
        }
        let last = path.last_mut()?;
        if last.role == FieldRole::Id
            && let Some(given_id) = cx.catalog[holder].field(SOURCE_ID)
        {
            *last = given_id;
        }
        let at = Name { text: &last.name, span };
        check_comparable(last, "be searched", at, cx.report).then_some(path)
    }

    fn key_of(&self, data: TypeId) -> Option<&'a Field> {
        let catalog = self.rules.cx.catalog;
        (!catalog.gaps(data).keys).then(|| catalog[data].key_field())
    }

    /// The terms under `holder`'s `scope`, or `None` if any of them is wrong.
    pub fn scope(&self, holder: &Node) -> Option<Vec<SearchTerm>> {
        let Some(scope) = holder.get("scope") else { return Some(Vec::new()) };
        let entries = scope.map(self.rules.cx.report);
        let terms: Vec<_> = entries.iter().map(|entry| self.scope_terms(entry)).collect();
        let terms: Option<Vec<_>> = terms.into_iter().collect();
        terms.filter(|_| scope.is_map()).map(|terms| terms.concat())
    }

    fn scope_terms(&self, entry: &Entry) -> Option<Vec<SearchTerm>> {
        let (node, cx) = (&entry.value, self.rules.cx);
        let fields = cx.catalog.path(self.data, entry.name(), cx.report)?;
        if node.is_map()
            && let FieldType::Relation { target, .. } = fields.last()?.field_type
        {
            return self.nested(entry, target, fields);
        }
        let path = self.key_path(Some(entry.name()), entry.span)?;
        let rule = if node.is_map() {
            node.check_keys("a scope", &[RULE_KEYS], cx.report);
            self.rules.rule(entry, path.last().copied())?
        } else if node.is_removal() {
            self.rules.bare(Input::Constant(None))
        } else if node.is_blank() {
            let help = "write a column or a value; text that starts with `#` needs quotes";
            node.reject("something to compare with", help, cx.report);
            return None;
        } else {
            self.word(node.name(cx.report)?)?
        };
        Some(vec![term(&path, rule)])
    }

    fn nested(
        &self,
        entry: &Entry,
        target: TypeId,
        fields: Vec<&'a Field>,
    ) -> Option<Vec<SearchTerm>> {
        let cx = self.rules.cx;
        entry.value.check_keys("a scope", &[RULE_KEYS, SEARCH_KEYS, NESTED_KEYS], cx.report);
        searched_type(self.rules, entry, target)?;
        let rules = self.rules.within(&entry.value);
        let search =
            Search { rules: &rules, data: target, prefix: [&self.prefix[..], &fields].concat() };
        let RowSearch { key, scope, .. } = search.read(entry, false)?;
        Some(key.into_iter().chain(scope).collect())
    }

    /// Reads a bare word, or a call such as `#capitalize(city, words=true)`.
    fn word(&self, word: Name) -> Option<ValueRule> {
        let call = word.text.strip_prefix('#').and_then(|call| call.trim_end().strip_suffix(')'));
        let Some((formatter, arguments)) = call.and_then(|call| call.split_once('(')) else {
            return Some(self.rules.bare(Input::ColumnOrConstant(word.to_string())));
        };
        let span = word.span;
        let (mut columns, mut options) = (Vec::new(), Vec::new());
        for argument in split_arguments(arguments) {
            match argument.split_once('=') {
                Some((key, value)) => {
                    let (text, plain) = unquote(value.trim());
                    let value = Node::from_text(span, text, plain);
                    options.push(Entry { key: key.trim().into(), span, value });
                }
                None => columns.push(unquote(argument).0.to_owned()),
            }
        }
        let input = match &columns[..] {
            [] => {
                let message = format!("`{word}` names no column to format");
                let help = format!("write `#{formatter}(COLUMN)`");
                self.rules.cx.report.error(Code::InvalidValue, span, message, help);
                return None;
            }
            [column] => Input::Column(column.clone()),
            _ => Input::Columns(columns),
        };
        let options = Node::from_entries(span, crate::yaml::merge_entries(&options));
        let formatter = self.rules.formatter(word.with_text(formatter.trim()), &options)?;
        Some(ValueRule { formatters: vec![formatter], ..self.rules.bare(input) })
    }
}

/// The type that `data` names, which must be `target` or extend it. By default, `target`.
pub fn searched_type(rules: &Rules, entry: &Entry, target: TypeId) -> Option<TypeId> {
    let (catalog, report) = (rules.cx.catalog, rules.cx.report);
    let Some(written) = entry.value.get("data") else { return Some(target) };
    let data = catalog.resolve(written.name(report)?, report)?;
    if catalog.is_a(data, target) {
        return Some(data);
    }
    if !catalog.gaps(data).ancestry {
        let (target, data) = (&catalog[target].name, &catalog[data].name);
        let message = format!("`{}` points at `{target}`, not at `{data}`", entry.key);
        let help = format!("write `{target}`, or leave `data` out");
        report.error(Code::TypeMismatch, written.span, message, help);
    }
    None
}

/// Splits at the commas that are not within quotes.
fn split_arguments(arguments: &str) -> impl Iterator<Item = &str> {
    let mut quote = None;
    let is_boundary = move |c: char| {
        match quote {
            None if c == '"' || c == '\'' => quote = Some(c),
            Some(open) if c == open => quote = None,
            _ => {}
        }
        c == ',' && quote.is_none()
    };
    arguments.split(is_boundary).map(str::trim).filter(|argument| !argument.is_empty())
}

/// The text within any quotes, and whether there were none.
fn unquote(text: &str) -> (&str, bool) {
    let within = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    within('"').or(within('\'')).map_or((text, true), |inner| (inner, false))
}
