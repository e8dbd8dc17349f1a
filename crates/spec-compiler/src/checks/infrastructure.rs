//! Checks `services` and `encryption`.

use crate::code::Code;
use crate::context::Context;
use crate::namespace::{Namespace, Referent, check_word};
use crate::report::Report;
use crate::work::variables;
use crate::yaml::{Entry, Node};

const SERVICE: Referent = Referent::new(Code::UnknownName, "service", "services");

const SERVICE_TEXTS: &[&str] = &["image", "runtime", "network", "memory"];
const SERVICE_OTHERS: &[&str] = &[
    "ports",
    "entrypoint",
    "command",
    "environment",
    "inherit_environment",
    "volumes",
    "wait",
    "requires",
    "template",
];
const ENCRYPTION_USES: &[&str] = &["user_api_key", "command_api", "data_api"];

pub fn check_all(cx: &Context) {
    let (spec, report) = (cx.spec, cx.report);
    spec.section("services").iter().for_each(|service| check_service(service, report));
    Namespace::new(SERVICE, spec.section("services")).check_requires(report);
    spec.section("encryption").iter().for_each(|usage| check_encryption(usage, cx));
}

fn check_service(service: &Entry, report: &Report) {
    let node = &service.value;
    check_word("service", service.name(), report);
    node.check_keys("a service", &[SERVICE_TEXTS, SERVICE_OTHERS], report);
    service.require("service", &["image"], report);
    for key in SERVICE_TEXTS {
        node.text_at(key, report);
    }
    node.names_at("entrypoint", report);
    node.names_at("command", report);
    node.map_at("ports", report);
    node.map_at("volumes", report);
    node.flag_at("inherit_environment", report);
    node.flag_at("template", report);
    node.integer_at("wait", 0..=u32::MAX, report);
    variables(node, "environment", report);
}

fn check_encryption(usage: &Entry, cx: &Context) {
    let (node, report) = (&usage.value, cx.report);
    if !ENCRYPTION_USES.contains(&&*usage.key) {
        return usage.reject_key("`encryption`", ENCRYPTION_USES, report);
    }
    node.check_keys("a use of encryption", &[&["provider", "options"]], report);
    if let Some(name) = node.name_at("provider", report)
        && let Some(provider) = cx.plugins.resolve("encryption", name, report)
    {
        let none = Node::from_entries(name.span, []);
        let place = format!("the options of `{name}`");
        provider.options(node.get("options").unwrap_or(&none), &place, &[], name.span, report);
    }
}
