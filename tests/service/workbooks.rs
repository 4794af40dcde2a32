//! Workbooks in and out, and an answer's tables by name.

use std::io::{Cursor, Write};

use calamine::{Data, Reader, Xlsx};
use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};
use serde_json::{Value, json};
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use crate::downloads::instructed;
use crate::support::*;
use crate::wire::{Form, cause, load};

const FIT: &str = "calibrate/smile";
const XLSX: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";
const XLS: &[u8] = include_bytes!("../cases/files/desk.xls");

fn market() -> Value {
    json!({"valuation_date": "2026-12-18", "spot": 1.25, "rate": 0.03, "family": "black_scholes"})
}

/// Notes on one sheet, and quotes on the next. As text, the first date and strike would be ambiguous.
fn xlsx() -> Vec<u8> {
    let mut workbook = Workbook::new();
    workbook.add_worksheet().set_name("Notes").unwrap().write(0, 0, "Closing quotes").unwrap();
    let sheet = workbook.add_worksheet().set_name("Smile").unwrap();
    sheet.write_row(0, 0, ["Expiry", "Strike", "Vol (%)"]).unwrap();
    let [date, percent] = ["dd/mm/yyyy", "0.0%"].map(|code| Format::new().set_num_format(code));
    for (row, month, day, strike, volatility) in [(1, 3, 4, 1.234, 0.215), (2, 9, 3, 1.3, 0.07)] {
        sheet
            .write_with_format(row, 0, ExcelDateTime::from_ymd(2027, month, day).unwrap(), &date)
            .unwrap();
        sheet
            .write(row, 1, strike)
            .unwrap()
            .write_with_format(row, 2, volatility, &percent)
            .unwrap();
    }
    workbook.save_to_buffer().unwrap()
}

fn archive(parts: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        archive.start_file(name, SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// An `.xlsx` file with this one sheet.
fn with_sheet(sheet: &str) -> Vec<u8> {
    let mut empty =
        ZipArchive::new(Cursor::new(Workbook::new().save_to_buffer().unwrap())).unwrap();
    let count = empty.len();
    let part = |index| {
        let part = empty.by_index(index).unwrap();
        (part.name().unwrap().to_string(), std::io::read_to_string(part).unwrap())
    };
    let parts: Vec<(String, String)> = (0..count).map(part).collect();
    let replaced = parts
        .iter()
        .map(|(name, own)| (&**name, if name.ends_with("sheet1.xml") { sheet } else { own }));
    archive(&Vec::from_iter(replaced))
}

fn ods(rows: &str) -> Vec<u8> {
    let content = format!(
        r#"<office:document-content><office:body><office:spreadsheet><table:table table:name="Smile">{rows}</table:table></office:spreadsheet></office:body></office:document-content>"#
    );
    let kind = "application/vnd.oasis.opendocument.spreadsheet";
    archive(&[
        ("mimetype", kind),
        ("META-INF/manifest.xml", "<manifest:manifest/>"),
        ("content.xml", &content),
    ])
}

fn ods_row(cells: [(&str, &str, &str); 3]) -> String {
    let cell = |(kind, attribute, value)| {
        format!(r#"<table:table-cell office:value-type="{kind}" office:{attribute}="{value}"/>"#)
    };
    format!("<table:table-row>{}</table:table-row>", cells.map(cell).concat())
}

#[test]
fn cells_keep_their_types_in_each_kind_of_workbook() {
    let quote = |[day, strike, volatility]: [&str; 3]| {
        ods_row([
            ("date", "date-value", day),
            ("float", "value", strike),
            ("percentage", "value", volatility),
        ])
    };
    let header =
        ods_row(["Expiry", "Strike", "Vol (%)"].map(|name| ("string", "string-value", name)));
    let rows =
        [header, quote(["2027-03-04", "1.234", "0.215"]), quote(["2027-09-03", "1.3", "0.07"])];
    let expected = json!([
        {"expiry": "2027-03-04", "strike": 1.234, "volatility": 0.215},
        {"expiry": "2027-09-03", "strike": 1.3, "volatility": 0.07},
    ]);
    for file in [xlsx(), XLS.into(), ods(&rows.concat())] {
        assert_eq!(load(FIT, &market(), "quotes", file).0["quotes"], expected);
    }
}

#[test]
fn a_sheet_is_chosen_by_name_and_its_percentages_are_shares() {
    let (route, request) = ("implied/correlation/index", json!({"index_volatility": 0.22}));
    let (_, answer) =
        load(route, &instructed(&request, "assets", json!({"sheet": "index"})), "assets", XLS);
    // The variance formula, with the shares 40%, 35% and 25%.
    assert_near(number(&answer["correlation"]), 0.017375 / 0.062, 1e-13);
    let absent = instructed(&request, "assets", json!({"sheet": "Stocks"}));
    assert!(cause(route, &absent, "assets", XLS).contains(r#""Notes", "Smile", "Index""#));
}

#[test]
fn a_merged_cell_counts_in_each_row_and_a_formula_needs_its_value() {
    let cell = |place: &str, text: &str| {
        format!(r#"<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>"#)
    };
    let workbook = |last: &str| {
        let rows = [
            [cell("A1", "Expiry"), cell("B1", "Strike"), cell("C1", "IV"), cell("D1", "Weight")]
                .concat(),
            [cell("A2", "1Y"), cell("B2", "1.2"), cell("C2", "0.2")].concat(),
            [cell("B3", "1.3"), cell("C3", "0.2"), last.into()].concat(),
        ];
        let rows = rows.map(|cells| format!("<row>{cells}</row>")).concat();
        let sheet = format!(
            r#"<worksheet><sheetData>{rows}</sheetData><mergeCells><mergeCell ref="A2:A3"/></mergeCells></worksheet>"#
        );
        with_sheet(&sheet)
    };
    // Excel stores a formula's empty text, and a program that never calculates stores nothing.
    let (filled, _) =
        load(FIT, &market(), "quotes", workbook(r#"<c r="D3" t="str"><f>""</f><v></v></c>"#));
    assert_eq!(filled["quotes"][1], json!({"expiry": "1Y", "strike": 1.3, "volatility": 0.2}));
    let uncalculated = workbook(r#"<c r="D3"><f>1+1</f><v></v></c>"#);
    assert!(cause(FIT, &market(), "quotes", uncalculated).contains("no stored value"));
}

#[test]
fn a_workbook_that_unpacks_past_the_limits_is_too_large() {
    let repeated = r#"<table:table-row table:number-rows-repeated="1000000"><table:table-cell table:number-columns-repeated="16000" office:value-type="float" office:value="1"/></table:table-row>"#;
    // The directory at the end of an archive states each part's size, 24 bytes into its entry.
    let stating = |size: u32| {
        let mut file = archive(&[("xl/workbook.xml", &" ".repeat(100_000))]);
        let entry = file.windows(4).rposition(|mark| mark == b"PK\x01\x02").unwrap();
        file[entry + 24..entry + 28].copy_from_slice(&size.to_le_bytes());
        file
    };
    for file in [ods(repeated), stating(4_000_000_000), stating(10)] {
        let response = Form::of(&market()).with("quotes", file).post(FIT, "*/*");
        assert_eq!(response.status(), 413, "{}", response.body());
    }
}

#[test]
fn a_damaged_workbook_is_refused() {
    for file in [xlsx(), XLS.into()] {
        for end in (8..file.len()).step_by(199) {
            let status = Form::of(&market()).with("quotes", &file[..end]).post(FIT, "*/*").status();
            assert!(matches!(status.as_u16(), 200 | 413 | 422), "{status} at {end}");
        }
    }
}

#[test]
fn an_answers_workbook_has_every_table_and_no_formula() {
    let quotes = json!([{"id": "=1+1", "expiry": 1, "strike": 1.2, "volatility": 0.2}, {"id": "@x", "expiry": 1, "strike": 1.3, "volatility": 0.21}]);
    let request = and(&market(), json!({"quotes": quotes, "family": "surface"}));
    let (answer, response) = (ask(FIT, &request), Form::of(&request).post_for_bytes(FIT, XLSX));
    assert_eq!(response.headers()["content-type"], XLSX);
    let mut workbook = Xlsx::new(Cursor::new(response.into_body())).unwrap();
    assert_eq!(workbook.sheet_names(), ["quotes", "model", "summary", "warnings"]);
    let sheet = workbook.worksheet_range("quotes").unwrap();
    assert_eq!(sheet[(1, 0)], Data::String("=1+1".into()));
    let column = sheet.headers().unwrap().iter().position(|name| name == "model_price").unwrap();
    assert_eq!(sheet[(2, column)], Data::Float(number(&answer["quotes"][1]["model_price"])));
    assert!(workbook.worksheet_formula("quotes").unwrap().is_empty());
}

#[test]
fn every_table_of_every_answer_can_be_had_by_name() {
    for (route, request) in light_examples() {
        let mut workbook =
            Xlsx::new(Cursor::new(Form::of(&request).post_for_bytes(&route, XLSX).into_body()))
                .unwrap();
        for (name, sheet) in workbook.worksheets() {
            let csv = Form::of(&request)
                .post_for_bytes(&format!("{route}?table={name}"), "*/*")
                .into_body();
            let rows =
                csv::ReaderBuilder::new().has_headers(false).from_reader(&csv[..]).into_records();
            assert_eq!(rows.count(), sheet.height(), "{route} {name}");
        }
    }
}

#[test]
fn the_query_is_used_or_refused() {
    let request = example("implied/correlation/index/three-stocks");
    let post = |query: &str, accept| {
        Form::of(&request).post(&format!("implied/correlation/index?{query}"), accept)
    };
    assert_eq!(
        *post("bom=true", "text/csv").body(),
        format!("\u{feff}{}", post("", "text/csv").body())
    );
    assert!(post("table=summary", "*/*").body().starts_with("name,value\r\ncorrelation,0."));
    for (query, accept, status) in [
        ("table=sumary", "text/csv", 422),
        ("bom=2", "text/csv", 400),
        ("table=summary", "application/json", 400),
    ] {
        assert_eq!(post(query, accept).status(), status, "{query}");
    }
}
