//! The commands that specs declare or imply.

use gristmill_spec_compiler::*;

use crate::support::*;

#[test]
fn operations_can_be_turned_off_or_replaced() {
    let model = model(&spec(
        "
data:
  a: {disable_ops: [update, clear]}
  b: {}
  c: {}
command:
  bees:
    resource: b
    options: {allow_remove: no, allow_access: false}
    save: {base: import}
    clear: null
  c:
    list: {base: import}",
    ));
    assert_eq!(
        command_lines(&model).join(", "),
        "bees list, bees save, c list, a list, a get, a remove, \
         c get, c save, c remove, c clear"
    );
    assert!(matches!(command(&model, "c list").action, Action::Custom(_)));
    assert!(!data(&model, "a").allows(Operation::Create));
}

#[test]
fn roles_come_from_the_type_then_from_the_base() {
    let model = model(&spec(
        "
roles: {editor: null, viewer: null, operator: null}
data:
  ruled: {roles: {edit: editor, view: [viewer, public]}}
  unruled: {}
  implied: {}
command_base:
  guarded: {groups_allowed: operator, server_enabled: false}
  open: {base: guarded, groups_allowed: false, api_enabled: true}
command:
  ruled: {resource: ruled, base: guarded}
  unruled: {resource: unruled, base: guarded}
  anyone: {base: open}
  admins: {base: open, groups_allowed: []}",
    ));
    let roles = |words| command(&model, words).roles.as_ref().map(|roles| roles.join(" "));
    assert_eq!(roles("ruled list").as_deref(), Some("editor viewer"));
    assert_eq!(roles("ruled save").as_deref(), Some("editor"));
    assert_eq!(roles("unruled list").as_deref(), Some("operator"));
    assert_eq!(roles("implied list").as_deref(), Some(""));
    assert_eq!(roles("admins").as_deref(), Some(""));
    assert_eq!(roles("anyone"), None);
    assert!(!command(&model, "ruled list").api_enabled);
    assert!(command(&model, "anyone").api_enabled);
}

#[test]
fn help_files_describe_commands_and_groups() {
    let help = "tree:\n  overview: Trees\n  list: {overview: Lists them, description: At length}";
    let files = [("spec.yml", "data: {tree: {}}"), ("help/en/tree.yml", help)];
    let model = model(&[module("folder", &files)]);
    assert_eq!(command(&model, "tree list").description.as_deref(), Some("At length"));
    assert_eq!(command(&model, "tree get").overview, None);
    assert_eq!(model.command_groups[0].overview.as_deref(), Some("Trees"));
}
