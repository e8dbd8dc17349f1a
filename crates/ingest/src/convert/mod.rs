//! Turns a source row into a draft for one type. No database is involved yet.

mod consult;
mod format;
mod link;
mod rule;
mod strptime;
mod validate;

use gristmill_proto::Result;
use gristmill_spec_compiler::{DataType, Field, Import, Model, Source, Target, Validator};
use gristmill_store::{Upsert, Violation};

pub(crate) use self::link::{Link, Purpose};
use self::rule::Rule;
use crate::provider::Providers;
use crate::source::{Batch, Need, SourceRow, WantedColumns};
use crate::spool::Record;

/// How rows of one type are made.
pub(crate) struct Recipe<'m> {
    pub data: &'m DataType,
    pub target: &'m Target,
    pub upsert: Upsert<'m>,
    mappings: Vec<Mapping<'m>>,
    /// Those resolved before the type is stored come first, then the [late](Self::late_links).
    pub links: Vec<Link<'m>>,
    pub early_links: usize,
    /// The source columns that it reads.
    pub columns: Vec<usize>,
}

struct Mapping<'m> {
    field: &'m Field,
    slot: usize,
    rule: Rule<'m>,
    required: bool,
}

impl<'m> Recipe<'m> {
    pub fn new(
        model: &'m Model,
        import: &'m Import,
        index: usize,
        wanted: &mut WantedColumns,
    ) -> Result<Self> {
        let target = &import.targets[index];
        let data = &model[target.data];
        let (mut links, mut late) = (Vec::new(), Vec::new());
        for relation in &target.relations {
            let field = data.known_field(&relation.field);
            let is_loaded_later = import.targets[index..]
                .iter()
                .any(|other| model.root(other.data) == model.root(relation.search.data));
            let names_row = data.identity.contains(&field.name)
                || data.scope.contains(&field.name)
                || data.key == field.name;
            let can_wait = field.is_many() || field.nullable && !names_row;
            let link =
                Link::new(model, field, &relation.search, Purpose::Relation(relation), wanted)?;
            if is_loaded_later && can_wait { &mut late } else { &mut links }.push(link);
        }

        let mapped = target.map.iter().map(|mapping| data.known_field(&mapping.field));
        let given: Vec<&Field> = mapped.chain(links.iter().map(|link| link.field)).collect();
        let upsert = Upsert::new(model, target.data, &given)?;

        let relation_rules = target
            .relations
            .iter()
            .filter_map(|relation| Some((&relation.field, &relation.search.key.as_ref()?.rule)));
        for (name, rule) in
            target.map.iter().map(|mapping| (&mapping.field, &mapping.rule)).chain(relation_rules)
        {
            for validator in &rule.validators {
                if let Validator::Lookup { search, wanted: exists } = validator {
                    links.push(Link::new(
                        model,
                        data.known_field(name),
                        search,
                        Purpose::Check { exists: *exists },
                        wanted,
                    )?);
                }
            }
        }
        let early_links = links.len();
        links.extend(late);

        let mut mappings = Vec::new();
        for mapping in &target.map {
            let field = data.known_field(&mapping.field);
            let slot = upsert.slot(field).unwrap_or_default();
            let mut rule = Rule::new(&mapping.rule, field.kind(), None, wanted)?;
            rule.validates_null = !matches!(import.source, Source::Calculation(_));
            mappings.push(Mapping { field, slot, rule, required: mapping.required });
        }
        for column in &target.extra_columns {
            wanted.want(column, Need::IfPresent, None);
        }
        let columns = mappings.iter().flat_map(|mapping| mapping.rule.columns()).copied().collect();
        Ok(Self { data, target, upsert, mappings, links, early_links, columns })
    }

    /// Relations to rows that this import has yet to store. They are set in a second pass.
    pub fn late_links(&self) -> &[Link<'m>] {
        &self.links[self.early_links..]
    }

    fn rules(&self) -> impl Iterator<Item = &Rule<'m>> {
        self.mappings
            .iter()
            .map(|mapping| &mapping.rule)
            .chain(self.links.iter().flat_map(|link| &link.rules))
    }

    pub fn has_providers(&self) -> bool {
        self.rules().any(Rule::has_providers)
    }

    /// Has the modules' providers work on a whole batch, before its rows are converted.
    pub fn consult(
        &self,
        batch: &Batch,
        wanted: &WantedColumns,
        providers: &mut Providers,
    ) -> Result<()> {
        self.rules()
            .filter(|rule| rule.has_providers())
            .try_for_each(|rule| rule.consult(batch, wanted, providers))
    }

    /// Fills `record`, which came from [`Self::blank_record`] and may have been used before.
    pub fn convert(&self, row: SourceRow, record: &mut Record) -> Result<(), Box<Violation>> {
        for Mapping { field, slot, rule, required } in &self.mappings {
            let value = rule.value(row, field)?;
            // Caught this early, the row creates none of the targets that it names.
            if value.is_null() && (*required || field.is_required()) {
                return Err(Violation::required(field));
            }
            record.draft.values[*slot] = value;
        }
        self.links
            .iter()
            .zip(&mut record.keys)
            .try_for_each(|(link, keys)| link.read_keys(row, keys))
    }

    pub fn blank_record(&self) -> Record {
        Record {
            draft: self.upsert.draft(),
            keys: vec![Vec::new(); self.links.len()],
            ..Record::default()
        }
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.mappings.iter().filter_map(|Mapping { field, rule, .. }| {
            let count = Some(rule.nulled()).filter(|&count| count > 0)?;
            Some(format!("{}.{}: its formatter stored null for text that is no number, in {count} of the rows", self.data.name, field.name))
        })
    }
}
