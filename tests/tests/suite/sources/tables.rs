//! Workbooks, Parquet and joins. Python's libraries write the files.

use gristmill_tests::Backend;

use super::support::{ITEMS, detected, items, items_from, listed, python, run, stored};
use crate::imports::support::{fails, project, reports};

const BOOK: &str = "
import datetime as d, openpyxl
def book(name, *sheets, epoch=None):
    made = openpyxl.Workbook()
    made.epoch = epoch or made.epoch
    made.remove(made.active)
    for title, rows in sheets:
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in sheet['A']:
            if cell.value == 601:
                cell.number_format = '00000'
    made.save(name)
head = ['Name', 'Day', 'Price', 'Count', 'OK']
rows = [[601, d.date(2024, 1, 25), 1234.5, 12000, True], [], ['Zürich', d.datetime(2024, 2, 3), 0.1 + 0.2 - 0.425, 7, False], ['c']]
";

#[test]
fn a_workbook_gives_the_rows_of_the_clean_file_in_any_time_zone() {
    let project = items().with_env("TZ", "Pacific/Kiritimati");
    let script = "
book('a.xlsx', ('Notes', [['Read me']]), ('Data', [['Stock'], [], head] + rows))
book('mac.xlsx', ('Data', [head] + rows), epoch=openpyxl.utils.datetime.CALENDAR_MAC_1904)
book('text.csv', ('Data', [head, ['00601', '25/01/2024', '1.234,5', '12000', 'yes'], ['Zürich', '03/02/2024', -0.125, 7, 0], ['c']]))
import xlwt
old = xlwt.Workbook(); sheet = old.add_sheet('Data')
for at, row in enumerate([head, ['00601'] + rows[0][1:]] + rows[1:]):
    for column, value in enumerate(row):
        sheet.write(at, column, value, xlwt.easyxf(num_format_str='DD/MM/YYYY' if column == 1 else 'General'))
old.save('old.xls')";
    python(&project, &format!("{BOOK}{script}"));
    assert_eq!(
        detected(&reports(run(&project, "import file=a.xlsx"), "item 3 created")),
        ["sheet=Data", "header=1"]
    );
    assert_eq!(stored(&project), ITEMS);
    for file in [
        "mac.xlsx",
        "text.csv",
        "old.xls",
        "/dev/stdin < a.xlsx",
        "a.xlsx decimal=comma 'data.item.map.day={\"column\": \"day\", \"formatter\": {\"provider\": \"date\", \"format\": \"%d.%m.%Y\"}}'",
    ] {
        reports(run(&project, &format!("import file={file}")), "item 3 unchanged");
    }
}

#[test]
fn a_workbook_that_could_be_misread_is_refused() {
    let project = items();
    let script = "
book('two.xlsx', ('Jan', [head, rows[0]]), ('Feb', [head, rows[2]]))
book('formula.xlsx', ('Data', [head, ['a', None, '=1+1']]))
book('odd.xlsx', ('Data', [head, ['a', 45658], ['b', None, '#DIV/0!'], ['Total', None, 3]]))
open('cut.xlsx', 'wb').write(open('two.xlsx', 'rb').read()[:3000])";
    python(&project, &format!("{BOOK}{script}"));
    fails(run(&project, "import file=two.xlsx"), "import.ambiguous")
        .stderr_contains("Jan, Feb")
        .stderr_contains("sheet=NAME");
    fails(run(&project, "import file=two.xlsx sheet=Fbe"), "import.no_file").stderr_contains("Feb");
    fails(run(&project, "import file=formula.xlsx"), "import.unreadable")
        .stderr_contains("formula.xlsx[Data]:2: the formula in column 3");
    fails(run(&project, "import file=cut.xlsx"), "import.unreadable");
    reports(run(&project, "import file=odd.xlsx"), "item 3 rejected")
        .stderr_contains("odd.xlsx[Data]:3: item rejected: price `#DIV/0!`");
    reports(run(&project, "import file=two.xlsx 'sheet=*'"), "item 2 created");
}

const KINDS: &str = "data:
  item:
    fields: {name: string, big: decimal?, small: float?, at: datetime?, clock: time?, bytes: binary?, tags: list?, city: string?, span: duration?}
import:
  items:
    source: file
    data: {item: {map: {name: name, big: big, small: small, at: at, clock: clock, bytes: bytes, tags: tags, city: address.city}}}";

#[test]
fn parquet_keeps_every_value_under_any_codec() {
    let project = project(Backend::Sqlite, KINDS);
    let script = "
import datetime as d, decimal, pyarrow as a, pyarrow.parquet as q
table = a.table({
    'Name': a.array(['007', 'é']).dictionary_encode(),
    'big': a.array([decimal.Decimal('-12345678901234567890.12'), None], a.decimal128(30, 2)),
    'small': a.array([0.1, float('nan')], a.float32()),
    'at': a.array([d.datetime(1969, 12, 31, 23, 59, 59, 250000), None], a.timestamp('ns', 'Europe/Oslo')),
    'clock': a.array([d.time(7, 30), None], a.time32('ms')),
    'bytes': [b'\\x00\\xff', None], 'tags': [['x', None], None], 'address': [{'city': 'Oslo'}, None], 'span': [d.timedelta(1), None],
})
for codec in ['snappy', 'zstd', 'gzip', 'lz4', 'none']:
    q.write_table(table, codec + '.parquet', compression=codec, row_group_size=1, use_deprecated_int96_timestamps=codec == 'gzip')
whole = open('none.parquet', 'rb').read()
for at in range(0, 20):
    open(f'bad{at}', 'wb').write(whole[:5 + at * 7] + b'\\xff' * 7 + whole[12 + at * 7:])";
    python(&project, script);
    reports(run(&project, "import file=snappy.parquet"), "item 2 created");
    assert_eq!(
        listed(&project, "item", "name,big,small,at,clock,bytes,tags,city"),
        [
            "007 -12345678901234567890.12 0.1 1969-12-31T23:59:59.250Z 07:30:00 AP8= [\"x\",null] Oslo",
            "é null null null null null null null"
        ]
    );
    reports(run(&project, "import 'file=*.parquet'"), "item 2 unchanged, 8 repeated");
    fails(run(&project, "import file=none.parquet data.item.map.span=span"), "import.ambiguous");
    fails(
        run(&project, "import file=none.parquet data.item.map.name=title"),
        "import.missing_column",
    );
    for at in 0..20 {
        let outcome = run(&project, &format!("import --dry-run file=bad{at}"));
        assert!(
            !outcome.stderr.contains("panicked") && !outcome.stderr.contains("system.internal"),
            "{outcome}"
        );
    }
}

#[test]
fn files_are_joined_each_on_its_own_column() {
    let project = items_from(
        Backend::Sqlite,
        "source: csv_files, files: {code: a.csv, ref: b.csv, key: c.json}",
    );
    project.write("a.csv", "code,name\n1,00601\n2,Zürich\n3,c\n4,alone\n,none");
    project.write("b.csv", "day;ref;price\n2024-02-03;2;-0,125\n2024-01-25;1;1234,5\n;3;\n;;");
    project.write("c.json", r#"[{"key": 1, "count": 1, "ok": true}, {"key": 1, "count": 12000, "ok": true}, {"key": 2, "count": 7, "ok": false}, {"key": 3}]"#);
    reports(run(&project, "import"), "item 3 created, 1 repeated")
        .stderr_contains("left out 2 of the rows of a.csv");
    assert_eq!(stored(&project), ITEMS);

    fails(run(&project, "import data.item.map.name=title"), "import.missing_column");
    project.write("b.csv", "ref,name,day,price\n1,other,,");
    fails(run(&project, "import"), "import.ambiguous").stderr_contains("both a.csv and b.csv");
}
