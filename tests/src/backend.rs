//! The databases that the product supports, and the way to run one case on each.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    Sqlite,
    Postgres,
    Mariadb,
}

/// Turns each named `fn case(backend: Backend)` into three tests: `case::sqlite`,
/// `case::postgres` and `case::mariadb`.
///
/// It takes names rather than bodies, which rustfmt would leave unformatted. A case that is left
/// off the list is dead code, which fails the lint.
#[macro_export]
macro_rules! on_every_backend {
    ($($case:ident),+ $(,)?) => {$(
        mod $case {
            #[test]
            fn sqlite() {
                super::$case($crate::Backend::Sqlite);
            }

            #[test]
            fn postgres() {
                super::$case($crate::Backend::Postgres);
            }

            #[test]
            fn mariadb() {
                super::$case($crate::Backend::Mariadb);
            }
        }
    )+};
}
