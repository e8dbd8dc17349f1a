//! Commands that the specs declare or imply.

use super::TypeId;

/// One runnable command. Groups are implied by the words that commands share.
#[derive(Debug, Clone)]
pub struct Command {
    /// Such as `["school", "year", "list"]`. No command's words begin with those of another.
    pub words: Vec<String>,
    pub module: String,
    /// Position in help, lowest first.
    pub priority: i64,
    /// From the module's `help/` folder.
    pub overview: Option<String>,
    pub description: Option<String>,
    /// The roles that may run it beside `admin`; `None` means any signed-in user.
    pub roles: Option<Vec<String>>,
    pub api_enabled: bool,
    pub action: Action,
}

/// What a module's `help/` folder says of words that begin several commands.
#[derive(Debug, Clone)]
pub struct CommandGroup {
    pub words: Vec<String>,
    pub overview: Option<String>,
    pub description: Option<String>,
}

#[derive(Debug, Clone)]
pub enum Action {
    /// Generated for a data type. `base_name` is the prefix of its options' internal names.
    Resource { data: TypeId, base_name: String, verb: Verb },
    /// Declared by a module, with a body in code.
    Custom,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verb {
    List,
    Get,
    Save,
    Remove,
    Clear,
}
