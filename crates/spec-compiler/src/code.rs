//! The stable codes of diagnostics.

macro_rules! codes {
    ($($variant:ident => $name:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum Code {
            $($variant,)*
        }

        impl Code {
            #[cfg(test)]
            const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => concat!("spec.", $name),)*
                }
            }
        }
    };
}

codes! {
    Encoding => "encoding",
    Syntax => "syntax",
    Limit => "limit",
    DuplicateKey => "duplicate_key",
    UnknownKey => "unknown_key",
    MissingKey => "missing_key",
    WrongShape => "wrong_shape",
    InvalidValue => "invalid_value",
    Conflict => "conflict",
    InvalidName => "invalid_name",
    ReservedName => "reserved_name",
    NameClash => "name_clash",
    Cycle => "cycle",
    MissingModule => "missing_module",
    ModuleClash => "module_clash",
    UnknownType => "unknown_type",
    UnknownFieldType => "unknown_field_type",
    UnknownField => "unknown_field",
    UnknownBase => "unknown_base",
    UnknownMixin => "unknown_mixin",
    UnknownRole => "unknown_role",
    UnknownProvider => "unknown_provider",
    UnknownImport => "unknown_import",
    UnknownName => "unknown_name",
    MisplacedMeta => "misplaced_meta",
    InvalidDefault => "invalid_default",
    UnsuitableField => "unsuitable_field",
    UnenforcedUnique => "unenforced_unique",
    NoIdentity => "no_identity",
    InvalidPattern => "invalid_pattern",
    TypeMismatch => "type_mismatch",
    NoEffect => "no_effect",
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_docs_list_exactly_the_codes_that_exist() {
        let documented: Vec<&str> = include_str!("../../../docs/diagnostics.md")
            .lines()
            .filter_map(|line| line.strip_prefix("| `")?.split('`').next())
            .filter(|code| code.starts_with("spec."))
            .collect();
        let codes: Vec<&str> = Code::ALL.iter().map(|code| code.as_str()).collect();
        assert_eq!(documented, codes);
    }
}
