//! Workbooks, built here from their XML so that they can be odd in ways no writer allows.

use std::io::{Cursor, Write};

use bidmatch::table::Layout;
use zip::write::SimpleFileOptions;

use crate::cli::{PAYMENTS, bidmatch};
use crate::files::{EDGES, assert_refused, edges, plain};

const CLEAN: &str =
    "bidder_id,cost,task_id,utility\nZoé,1209.5,north,7.125\nZoé,1209.5,south,6\nw2,11,south,8.5";
const STYLES: &str =
    r#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/></cellXfs></styleSheet>"#;

/// Rows from lines. A cell is a number if it can be, text after a `'`, and raw XML if it is a `<c>`.
fn sheet(lines: &str) -> String {
    let cell = |cell: &str| match cell.parse::<f64>() {
        Ok(_) => format!("<c><v>{cell}</v></c>"),
        _ if cell.starts_with("<c") => cell.into(),
        _ => format!(r#"<c t="inlineStr"><is><t>{}</t></is></c>"#, cell.trim_start_matches('\'')),
    };
    let row = |line: &str| format!("<row>{}</row>", line.split(',').map(cell).collect::<String>());
    format!(
        "<worksheet><sheetData>{}</sheetData></worksheet>",
        lines.lines().map(row).collect::<String>()
    )
}

/// Each sheet is its name, its state and its XML.
fn workbook(sheets: &[(&str, &str, String)], styles: &str) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut part = |name: &str, xml: &str| {
        zip.start_file(name, SimpleFileOptions::default().compression_level(Some(1))).unwrap();
        zip.write_all(xml.as_bytes()).unwrap();
    };
    let link = |id: &str, kind: &str, target: &str| {
        let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
        format!(r#"<Relationship Id="{id}" Type="{kinds}/{kind}" Target="{target}"/>"#)
    };
    let (mut list, mut links) = (String::new(), String::new());
    for (name, state, xml) in sheets {
        list += &format!(r#"<sheet name="{name}" state="{state}" r:id="{name}"/>"#);
        links += &link(name, "worksheet", &format!("worksheets/{name}.xml"));
        part(&format!("xl/worksheets/{name}.xml"), xml);
    }
    let root = link("root", "officeDocument", "xl/workbook.xml");
    part("_rels/.rels", &format!("<Relationships>{root}</Relationships>"));
    part("xl/_rels/workbook.xml.rels", &format!("<Relationships>{links}</Relationships>"));
    part("xl/workbook.xml", &format!("<workbook><sheets>{list}</sheets></workbook>"));
    part("xl/sharedStrings.xml", "<sst><si><t>north</t></si></sst>");
    part("xl/styles.xml", styles);
    zip.finish().unwrap().into_inner()
}

fn single(lines: &str) -> Vec<u8> {
    workbook(&[("Bids", "visible", sheet(lines))], STYLES)
}

#[test]
fn every_way_of_filling_a_sheet_gives_the_clean_result() {
    let sheets = [
        CLEAN.into(),
        format!("Bids\n\n{}", CLEAN.replace("bidder_id", "Bidder ID").replace('\n', "\n,,\n")),
        CLEAN.replace("north", r#"<c t="s"><v>0</v></c>"#),
        CLEAN.replace("1209.5", "<c><f>A9*3</f><v>1209.4999999999998</v></c>"),
        CLEAN.replace("1209.5", "'$1 209.50").replace("7.125", "'7.125"),
        format!(r#"{CLEAN},<c r="XFD4"><v>1</v></c>"#),
    ];
    for lines in sheets {
        assert_eq!(plain(single(&lines)), Ok(EDGES.map(String::from).into()), "{lines}");
    }
    assert_eq!(
        plain(single(&CLEAN.replace("w2,11,south", "1001,11,7"))).unwrap()[2],
        "1001 1100 7 8.5"
    );
}

#[test]
fn a_cell_that_a_spreadsheet_has_changed_is_refused() {
    let cases = [
        (
            r#"w3,<c s="1"><v>46000</v></c>,north,1"#,
            "row 5: cost, a date or a time, is not a number",
        ),
        (r#"w3,1,<c s="1"><v>46000</v></c>,1"#, "row 5: task_id is a date"),
        (r#"w3,1,north,<c t="e"><v>#REF!</v></c>"#, "row 5: utility, a formula's error,"),
        ("12345678901234567,1,north,1", "row 5: bidder_id is a number of over 15 digits"),
        ("w3,3.3333333333,north,1", "row 5: cost 3.3333333333 has more than 2 decimal places"),
        ("w3,-1,north,1", "row 5: cost -1.0 is negative"),
        ("w3,inf,north,1", "row 5: cost inf is not a number"),
        (r#"<c r="XFD1048576"><v>1</v></c>"#, "row 1048576: bidder_id is empty"),
    ];
    for (row, cause) in cases {
        assert_refused(plain(single(&format!("{CLEAN}\n{row}"))), cause);
    }
}

#[test]
fn the_sheet_with_the_bids_is_found_or_asked_for() {
    let book = |state| {
        let old = sheet(&CLEAN.replace("Zoé", "old"));
        workbook(
            &[
                ("Notes", "visible", sheet("cost")),
                ("Old", state, old),
                ("New", "visible", sheet(CLEAN)),
            ],
            STYLES,
        )
    };
    let named = |name: &str| {
        edges(book("visible"), &Layout { sheet: Some(name.into()), ..Layout::default() })
    };
    assert_eq!(plain(book("hidden")).unwrap(), EDGES);
    assert_refused(plain(book("visible")), r#"name one with --sheet: ["Old", "New"]"#);
    assert_eq!(named("New").unwrap(), EDGES);
    assert_refused(named("new"), r#"use one of ["Notes", "Old", "New"]"#);
}

#[test]
fn a_damaged_swollen_or_old_workbook_is_refused() {
    let whole = single(CLEAN);
    assert_refused(plain(&whole[..whole.len() / 2]), "not a readable xlsx workbook");
    assert_refused(
        plain(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"),
        "old xls workbook, or has a password",
    );
    let swollen = STYLES.replace("<cellXfs>", &format!("<cellXfs>{}", "<xf/>".repeat(2 << 20)));
    assert_refused(
        plain(workbook(&[("Bids", "visible", sheet(CLEAN))], &swollen)),
        "too large once unpacked",
    );

    let xml = sheet(&CLEAN.replace('é', "e"));
    for end in (0..xml.find("</sheetData>").unwrap()).step_by(7) {
        let cut = plain(workbook(&[("Bids", "visible", xml[..end].into())], STYLES));
        assert_refused(cut, "not a readable xlsx workbook");
    }
    for place in 4..whole.len() {
        let mut bytes = whole.clone();
        bytes[place] ^= 0xff;
        assert!(plain(bytes).map_or(true, |edges| edges == EDGES), "byte {place} was misread");
    }
}

#[test]
fn run_reads_a_workbook_whatever_its_name() {
    let bytes = single(include_str!("../../examples/bids.csv"));
    assert_eq!(
        bidmatch("run b.csv --budget 60", &[("b.csv", &bytes)]).succeeded().payments(),
        PAYMENTS
    );
}
