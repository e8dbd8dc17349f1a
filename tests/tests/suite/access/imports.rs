//! What a remote caller may change about an import, and which of the server's files they reach.

use std::fs;
use std::os::unix::fs::symlink;

use gristmill_tests::Backend;
use tempfile::TempDir;

use super::support::{ADMIN, Team, http, listed, project};

const SPEC: &str = "
roles: {editor: Changes books}
data:
  book: {roles: {edit: editor}, fields: {name: string, pages: integer?}}
  vault: {fields: {name: string}}
import:
  books: {source: csv_file, file: books.csv, data: {book: {map: {name: NAME, pages: PAGES}}}}
  vaults: {source: csv_file, file: books.csv, data: {vault: {map: {name: NAME}}}}
";

fn csv(name: &str) -> String {
    format!("NAME,PAGES\n{name},1\n")
}

#[test]
fn only_admins_redirect_an_import_and_only_editors_choose_its_rows() {
    let team = Team::new(Backend::Sqlite, SPEC);
    team.project.write("books.csv", csv("declared"));
    team.client.write("mine.csv", csv("sent"));
    let (editor, importer) = (team.user("eve", "editor"), team.user("ida", "data-admin"));
    let url = format!("import books file={}/book/csv/", team.server.url());
    for (token, line) in [
        (&editor, "import vaults"),
        (&editor, "import"),
        (&editor, "import vaults --show"),
        (&editor, "import books source=csv_file"),
        (&editor, "import books data.vault.map.name=NAME"),
        (&editor, "import books requires=vaults"),
        (&editor, &url),
        (&importer, "import books file=mine.csv"),
        (&importer, "import books mode=replace"),
    ] {
        team.denies(token, line);
    }
    assert_eq!(team.json(ADMIN, "vault list --count")["count"], 0);

    team.run(&importer, "import books").success();
    team.run(&editor, "import books file=mine.csv max_rejects=0").success();
    assert_eq!(listed(&team.json(&editor, "book list --order name"), &["name"]), "declared, sent");
    team.run(ADMIN, "import books data.vault.map.name=NAME").success();
    assert_eq!(listed(&team.json(ADMIN, "vault list"), &["name"]), "declared");
}

#[test]
fn no_file_outside_the_modules_and_the_import_folders_is_read() {
    let root = TempDir::new().unwrap();
    let [allowed, outside] = ["allowed", "allowed-not"].map(|name| root.path().join(name));
    let project = project(Backend::Sqlite, SPEC).with_env("GRISTMILL_IMPORT_FOLDERS", &allowed);
    // A home within the module, as when a server is started in the module's folder.
    let home = project.path("state");
    let project = project.with_env("GRISTMILL_HOME", &home);
    for (folder, name) in [(&allowed, "allowed"), (&outside, "private"), (&home, "private")] {
        fs::create_dir(folder).unwrap();
        fs::write(folder.join(format!("{name}.csv")), csv(name)).unwrap();
    }
    project.write("data/module.csv", csv("module"));
    project.write(".hidden/private.csv", csv("private"));
    project.write("../private.csv", csv("private"));
    symlink(outside.join("private.csv"), project.path("data/link.csv")).unwrap();
    symlink(&outside, allowed.join("door")).unwrap();
    let team = Team::serving(project);

    // Over HTTP, since the command line would find these files itself, and send them.
    let import = |overrides: &str| {
        let form = format!("import_names=books&field_values={overrides}");
        let header = format!("Bearer {ADMIN}");
        http(&format!("{}/import", team.url), Some(&header), Some(&form)).1
    };
    let (allowed, outside) = (allowed.display(), outside.display());
    for (file, code) in [
        (format!("{outside}/private.csv"), "access.denied"),
        (format!("{outside}/absent.csv"), "access.denied"),
        (format!("{outside}/*.csv"), "access.denied"),
        (format!("{allowed}/../allowed-not/private.csv"), "access.denied"),
        (format!("{allowed}*/private.csv"), "access.denied"),
        ("../private.csv".to_owned(), "access.denied"),
        ("data/../../*.csv".to_owned(), "access.denied"),
        (".hidden/private.csv".to_owned(), "access.denied"),
        ("*/private.csv".to_owned(), "import.no_file"),
        ("**/private.csv".to_owned(), "import.no_file"),
        ("state/private.csv".to_owned(), "import.no_file"),
        ("state/secret.key".to_owned(), "import.no_file"),
        ("data/link.csv".to_owned(), "import.no_file"),
        ("door/private.csv".to_owned(), "import.no_file"),
    ] {
        let body = import(&format!(r#"{{"file":"{file}"}}"#));
        assert!(body.contains(&format!("error[{code}]")), "{file}: {body}");
    }
    for key in ["file.0", "file__0", "_file", "File", "file.", "files"] {
        let body = import(&format!(r#"{{"{key}":"{outside}/private.csv"}}"#));
        assert!(body.contains("error["), "{key}: {body}");
    }
    import(r#"{"file":"data/*.csv"}"#);
    import(&format!(r#"{{"file":"{allowed}/allowed.csv"}}"#));
    assert_eq!(listed(&team.json(ADMIN, "book list --order name"), &["name"]), "allowed, module");
}

#[test]
fn the_list_of_rejects_is_written_on_the_client_only() {
    let team = Team::new(Backend::Sqlite, SPEC);
    team.project.write("books.csv", "NAME,PAGES\nemma,1\ndune,many\n");
    team.run(ADMIN, "import books --rejects rejects.csv").exits(3);
    assert!(team.client.read("rejects.csv").contains(",3,book,pages,many,"));

    let form = "import_names=books&rejects_file=rejects.csv";
    let header = format!("Bearer {ADMIN}");
    let (_, body) = http(&format!("{}/import", team.url), Some(&header), Some(form));
    assert!(body.contains("many"), "{body}");
    assert!(!team.project.path("rejects.csv").exists());
}
