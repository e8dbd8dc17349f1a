//! Recipes: what a script can see, the earlier runs that saw the same, and how two differ.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use gristmill_blobs::{Area, hash_bytes};
use gristmill_proto::{Code, Error, Result};
use gristmill_store::{File, FileState, RunFilter, RunRecord};
use serde::{Deserialize, Serialize};

use crate::files::{Incoming, Precedence};
use crate::plan::{Reuse, Tool};
use crate::value::files_of;
use crate::{Datum, LabelChange, Values, Watch, Workspace, blocking, from_json, to_json};

/// Of one recipe, this many of the latest results are looked at.
const CANDIDATES: usize = 8;

/// By the config's name: its value, and a hash from which that cannot be guessed.
pub type Secrets = BTreeMap<String, (String, String)>;
/// The version of each package and the id of the image, which only the machine that runs a script can tell.
pub(crate) type Environment = BTreeMap<String, String>;

/// A change to its JSON would make every stored result stale.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Basis {
    script: String,
    network: bool,
    image: Option<String>,
    packages: BTreeSet<String>,
    assets: Vec<String>,
    secrets: BTreeMap<String, String>,
    outputs: String,
    /// The hash of each one's content, and that of its files' names.
    inputs: BTreeMap<String, [String; 2]>,
}

fn hash_of(value: &impl Serialize) -> String {
    hash_bytes(to_json(value).as_bytes())
}

impl Basis {
    pub fn of(tool: &Tool, inputs: &Values, secrets: &Secrets) -> Result<Self> {
        let secret = |(variable, config): (&String, &String)| match secrets.get(config) {
            Some((_, fingerprint)) => Ok((variable.clone(), fingerprint.clone())),
            None => {
                let hint = format!("store it with `gristmill config save {config} VALUE --secret`");
                Err(Error::new(
                    Code::ConfigMissing,
                    format!("`{}` needs the config `{config}`", tool.name),
                    hint,
                ))
            }
        };
        let input = |port: &gristmill_spec_compiler::Port| {
            let datum = inputs.get(&port.name).unwrap_or(&Datum::Null);
            let content = |item: &Datum| {
                if let Datum::File(file) = item {
                    file.hash.clone()
                } else {
                    port.spell(&item.shown())
                }
            };
            let contents: Vec<String> = datum.items().iter().map(content).collect();
            let names: Vec<&str> = datum.files().map(|file| file.name.as_str()).collect();
            (port.name.clone(), [hash_of(&(port.is_file(), port.array, contents)), hash_of(&names)])
        };
        let outputs: BTreeMap<_, _> = tool
            .outputs
            .iter()
            .map(|port| (&port.name, (&port.type_name, port.array, port.optional)))
            .collect();
        Ok(Self {
            script: hash_bytes(tool.app.script.as_bytes()),
            network: tool.app.network,
            image: tool.app.image.clone(),
            packages: tool.app.packages.iter().cloned().collect(),
            assets: tool.assets.iter().map(|asset| asset.hash.clone()).collect(),
            secrets: tool.app.secrets.iter().map(secret).collect::<Result<_>>()?,
            outputs: hash_of(&outputs),
            inputs: tool.inputs.iter().map(input).collect(),
        })
    }

    pub fn recipe(&self) -> String {
        hash_of(self)
    }

    fn differences(&self, earlier: &Self) -> Vec<String> {
        let parts = [
            ("the script", self.script != earlier.script),
            ("`network`", self.network != earlier.network),
            ("the image", self.image != earlier.image),
            ("the list of packages", self.packages != earlier.packages),
            ("an asset", self.assets != earlier.assets),
            ("a secret", self.secrets != earlier.secrets),
            ("the list of outputs", self.outputs != earlier.outputs),
        ];
        let input = |name: &String| match (self.inputs.get(name), earlier.inputs.get(name)) {
            (now, then) if now == then => None,
            (Some(now), Some(then)) if now[0] == then[0] => {
                Some(format!("the file name of the input `{name}`"))
            }
            _ => Some(format!("the input `{name}`")),
        };
        let names: BTreeSet<&String> = self.inputs.keys().chain(earlier.inputs.keys()).collect();
        parts
            .into_iter()
            .filter(|(_, differs)| *differs)
            .map(|(part, _)| part.to_owned())
            .chain(names.into_iter().filter_map(input))
            .collect()
    }

    /// Why there is no result, given the run that it is most likely to be compared with.
    pub fn explain(&self, last: Option<&RunRecord>) -> String {
        let Some((job, earlier, state)) = last.and_then(|last| {
            Some((last.run.job, from_json(last.run.basis.as_ref()?).ok()?, &last.state))
        }) else {
            return "there is no earlier result".to_owned();
        };
        match &self.differences(&earlier)[..] {
            [] if state == "succeeded" => {
                format!("job {job} was the same, but its result may not be reused")
            }
            [] if state == "failed" => format!("job {job} was the same, but it failed"),
            [] => format!("job {job} was the same, but it is {state}"),
            differences => differ_from(differences, job),
        }
    }
}

fn differ_from(parts: &[String], job: i64) -> String {
    match parts {
        [first @ .., last] if !first.is_empty() => {
            format!("{} and {last} differ from job {job}", first.join(", "))
        }
        one => format!("{} differs from job {job}", one.concat()),
    }
}

impl Tool {
    /// Why no earlier result is looked for.
    pub fn reason_to_run(&self) -> Option<String> {
        match &self.reuse {
            Reuse::On => None,
            Reuse::Forced => Some("a rerun was asked for".to_owned()),
            Reuse::Off(what) => Some(format!("reuse is off for this {what}")),
        }
    }

    pub fn has_environment(&self) -> bool {
        self.app.image.is_some() || !self.app.packages.is_empty()
    }
}

/// What an earlier run of a recipe left.
#[derive(Debug, Clone)]
pub(crate) struct Earlier {
    pub job: i64,
    pub outputs: Values,
    /// By id, those of its files that are intact and that the caller may see.
    pub files: HashMap<String, File>,
}

impl Earlier {
    /// The name of an output that has lost a file.
    pub fn lost(&self) -> Option<&str> {
        self.outputs
            .iter()
            .find(|(_, datum)| datum.files().any(|file| !self.files.contains_key(&file.id)))
            .map(|(name, _)| name.as_str())
    }

    pub fn why_lost(&self) -> String {
        format!(
            "the output `{}` of job {} was removed or is damaged",
            self.lost().unwrap_or_default(),
            self.job
        )
    }
}

pub(crate) enum Lookup {
    Found(Earlier),
    /// With why, if there are results that were made in another environment.
    Missing(Option<String>),
}

impl Workspace {
    /// With no environment, a result of any will do. A whole result goes before a later one that is not.
    pub(crate) async fn look_up(
        &self,
        wanted: &[(&str, Option<&Environment>)],
    ) -> Result<Vec<Lookup>> {
        let (projects, mut by_recipe) =
            (self.projects().await?, HashMap::<String, Vec<(i64, Environment, Values)>>::new());
        for RunRecord { run, result, .. } in
            self.database.runs_of_recipes(wanted.iter().map(|(recipe, _)| *recipe)).await?
        {
            let runs = by_recipe.entry(result.recipe.unwrap_or_default()).or_default();
            if projects.level(run.project).is_some() && runs.len() < CANDIDATES {
                let environment =
                    result.environment.as_deref().map(from_json).transpose()?.unwrap_or_default();
                runs.push((
                    run.job,
                    environment,
                    from_json(result.outputs.as_deref().unwrap_or_default())?,
                ));
            }
        }
        let ids = by_recipe
            .values()
            .flatten()
            .flat_map(|(.., outputs)| files_of(outputs))
            .map(|file| file.id.as_str());
        let intact = self
            .intact(self.files_by_id(ids.collect::<Vec<_>>(), FileState::Closed).await?)
            .await?;
        let look = |(recipe, environment): &(&str, Option<&Environment>)| {
            let runs = by_recipe.get(*recipe).map_or(&[][..], Vec::as_slice);
            let earlier = |(job, _, outputs): &(i64, Environment, Values)| {
                let files = files_of(outputs)
                    .filter_map(|file| Some((file.id.clone(), intact.get(&file.id)?.clone())));
                Earlier { job: *job, outputs: outputs.clone(), files: files.collect() }
            };
            let alike =
                runs.iter().filter(|(_, then, _)| environment.is_none_or(|now| now == then));
            if let Some(best) = alike.map(earlier).min_by_key(|earlier| earlier.lost().is_some()) {
                return Lookup::Found(best);
            }
            Lookup::Missing(runs.first().zip(*environment).map(|((job, then, _), now)| {
                let changed = now.iter().filter(|(name, version)| then.get(*name) != Some(version));
                differ_from(
                    &changed
                        .map(|(name, _)| format!("the version of `{name}`"))
                        .collect::<Vec<_>>(),
                    *job,
                )
            }))
        };
        Ok(wanted.iter().map(look).collect())
    }

    async fn intact(&self, mut files: HashMap<String, File>) -> Result<HashMap<String, File>> {
        if files.is_empty() {
            return Ok(files);
        }
        let blobs = self.blobs.clone();
        blocking(move || {
            let (ids, contents): (Vec<String>, Vec<_>) = files
                .values()
                .map(|file| (file.id.clone(), crate::value::FileRef::of(file).blob()))
                .unzip();
            for (id, is_whole) in ids.iter().zip(blobs.are_whole(Area::Files, &contents)?) {
                if !is_whole || files[id].is_damaged {
                    files.remove(id);
                }
            }
            Ok(files)
        })
        .await
    }

    /// Puts the intact files of each result in its folder, and gives the outputs as they are there.
    pub(crate) async fn place_results(
        &self,
        project: i64,
        results: &[(&Earlier, &str)],
    ) -> Result<Vec<Values>> {
        let mut incoming = Vec::new();
        for (earlier, folder) in results {
            for file in files_of(&earlier.outputs) {
                let copy = |stored: &File| {
                    Incoming::copy(
                        &File {
                            name: file.name.clone(),
                            labels: Default::default(),
                            ..stored.clone()
                        },
                        project,
                        (*folder).to_owned(),
                    )
                };
                incoming.extend(earlier.files.get(&file.id).map(copy));
            }
        }
        let mut placed = self
            .place(incoming, &LabelChange::default(), Precedence::Latest, &Watch::silent())
            .await?
            .into_iter();
        let as_placed = |(earlier, _): &(&Earlier, &str)| {
            let mut outputs = earlier.outputs.clone();
            for file in outputs
                .values_mut()
                .flat_map(Datum::files_mut)
                .filter(|file| earlier.files.contains_key(&file.id))
            {
                file.id = placed.next().map(|placed| placed.id).unwrap_or_default();
            }
            outputs
        };
        Ok(results.iter().map(as_placed).collect())
    }

    /// The latest that the caller may see.
    pub(crate) async fn last_run(&self, filter: RunFilter) -> Result<Option<RunRecord>> {
        Ok(self.find_runs(filter, 1).await?.pop())
    }
}
