//! gzip, zstd and zip.

use super::support::{CLEAN, ITEMS, items, python, run, stored};
use crate::imports::support::{fails, reports};

const HELPERS: &str = "
import gzip, io, pyarrow, zipfile
text = open('rows.csv', 'rb').read()
def save(name, content): open(name, 'wb').write(content)
def zipped(**members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, 'w', zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()
def zstd(content): return pyarrow.compress(content, 'zstd', asbytes=True)
";

#[test]
fn an_archive_gives_the_rows_of_what_it_holds() {
    let project = items();
    project.write("rows.csv", CLEAN);
    let script = "
save('a.gz', gzip.compress(text[:30]) + gzip.compress(text[30:]))
save('a.zst', zstd(text))
save('a.zip', zipped(**{'README.txt': 'no', '__MACOSX/._a.csv': 'no', 'in/a.csv.gz': gzip.compress(text)}))
save('two.zip', zipped(**{'a.csv': text, 'b.csv': text}))";
    python(&project, &format!("{HELPERS}{script}"));
    reports(run(&project, "import file=a.gz"), "item 3 created");
    assert_eq!(stored(&project), ITEMS);
    for file in ["a.zst", "a.zip", "two.zip archive_file=b.csv"] {
        reports(run(&project, &format!("import file={file}")), "item 3 unchanged");
    }
    reports(
        run(&project, "import file=two.zip 'archive_file=*.csv'"),
        "item 3 unchanged, 3 repeated",
    );
    fails(run(&project, "import file=two.zip"), "import.ambiguous")
        .stderr_contains("archive_file=NAME");
    fails(run(&project, "import file=two.zip archive_file=c.csv"), "import.no_file");
}

#[test]
fn a_damaged_or_endless_archive_stores_nothing() {
    let project = items();
    project.write("rows.csv", CLEAN);
    let script = "
import bz2, tarfile
whole = gzip.compress(text)
save('cut.gz', whole[:-9])
save('sum.gz', whole[:-8] + b'\\0\\0\\0\\0' + whole[-4:])
save('cut.zst', zstd(text)[:-3])
save('deep.gz', gzip.compress(gzip.compress(gzip.compress(whole))))
save('bomb.zst', zstd(text) + zstd((b' ' * 4000000 + b'\\n')) * 100)
save('book.xlsx', zipped(**{'xl/workbook.xml': b' ' * 270000000}))
save('a.bz2', bz2.compress(text))
with tarfile.open('a.tgz', 'w:gz') as tar: tar.add('rows.csv')";
    python(&project, &format!("{HELPERS}{script}"));
    let (unreadable, large) = ("import.unreadable", "import.too_large");
    let cases = [
        ("cut.gz", unreadable, "cut short"),
        ("sum.gz", unreadable, "damaged"),
        ("cut.zst", unreadable, "cut short"),
        ("deep.gz", large, "nested more than 3 deep"),
        ("bomb.zst", large, "256 MiB or 200 times its size"),
        ("book.xlsx", large, "max_expansion"),
        ("a.bz2", unreadable, "bzip2"),
        ("a.tgz", unreadable, "tar archive"),
    ];
    for (file, code, message) in cases {
        fails(run(&project, &format!("import file={file}")), code).stderr_contains(message);
    }
    assert_eq!(stored(&project), [""; 0]);
}
