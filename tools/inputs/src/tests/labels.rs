use anyhow::Result;
use tempfile::tempdir;

use super::{assert_fails, put};
use crate::read_labels;

fn labels(bytes: &[u8]) -> Result<Vec<String>> {
    read_labels(&put(tempdir().unwrap().path(), "labels.txt", bytes))
}

#[test]
fn encodings_and_line_ends_read_alike() {
    // U+4E00 has a zero low byte, so counting zeros would get the byte order of the second list wrong.
    for wanted in [["cat", "crème brûlée", "🐕"], ["一", "一一", "一一一"]] {
        for (mark, newline, end) in [("", "\n", ""), ("\u{feff}", "\r\n", "\r\n \r\n"), ("", " \r", "\r")] {
            let text = format!("{mark}{}{end}", wanted.join(newline));
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
            for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                assert_eq!(labels(&bytes).unwrap(), wanted);
            }
        }
    }
}

#[test]
fn what_would_need_a_guess_is_refused() {
    for (bytes, message) in [
        (&b"cat\r\ncr\xe8me\r\n"[..], "line 2 is not UTF-8"),
        (b"cat\n\ndog\n", "line 2 is blank"),
        (b"cat\n\x1b[2J\n", "line 2 has a control character"),
        (b"\xff\xfe\0\0c\0\0\0", "UTF-32"),
        (b"\xff\xfec\0a", "cut short"),
        (b"\0\x4e\x8c\x4e", "either byte order"),
        (b"\xef\xbb\xbf\n", "empty"),
    ] {
        assert_fails(labels(bytes), message);
    }
}

#[test]
fn json_python_and_tables_give_the_names_alone() {
    for text in [
        r#"["cat", "it's, a \"dog\"", "7"]"#,
        r#"{"1": ["n02", "it's, a \"dog\""], "0": ["n01", "cat"], "2": ["n03", "7"]}"#,
        r#"{"size": 3, "id2label": {"0": "cat", "1": "it's, a \"dog\"", "2": "7"}, "label2id": {}}"#,
        r#"{"7": 2, "cat": 0, "it's, a \"dog\"": 1}"#,
        r#"[{"id": 3, "name": "7"}, {"id": 1, "name": "cat"}, {"id": 2, "name": "it's, a \"dog\""}]"#,
        "{0: 'cat',\r\n 1: 'it\\'s, a \"dog\"', # a pet\r\n 2: \"7\",\r\n}\r\n",
        "CLASSES = (\n    'cat',\n    'it\\'s, a \"dog\"',\n    7,\n)",
        "\u{feff}id,name\r\n0,\"cat\"\r\n1,\"it's, a \"\"dog\"\"\"\r\n2,7\r\n",
        "0,cat\n1,it's, a \"dog\"\n2,7",
        "Pets;;\n;;\nName;Id;Code\n7;2;c\n\ncat;0;a\nit's, a \"dog\";1;b\n",
        "1\tn01\tcat\n2\tn02\tit's, a \"dog\"\n3\tn03\t7",
        ",0\n0,cat\n1,\"it's, a \"\"dog\"\"\"\n2,7",
    ] {
        assert_eq!(labels(text.as_bytes()).unwrap(), ["cat", "it's, a \"dog\"", "7"], "{text}");
    }
}

#[test]
fn classes_go_by_their_numbers_and_not_by_the_alphabet() {
    let entries: Vec<String> = (0..12).map(|class| format!("\"{class}\": \"class {class}\"")).collect();
    let found = labels(format!("{{{}}}", entries.join(",")).as_bytes()).unwrap();
    assert_eq!((&found[2][..], &found[11][..]), ("class 2", "class 11"));
}

#[test]
fn a_plain_list_keeps_each_whole_line() {
    for lines in [
        ["tench, Tinca tinca", "goldfish, Carassius auratus"],
        ["n01440764 tench", "n01443537 goldfish"],
        ["0 cat", "1 dog"],
        ["0", "1"],
        ["[unknown]", "[noise]"],
        ["(none)", "\"quoted\""],
        ["10,000 BC", "2,000 AD"],
        ["size=[small]", "size=[large]"],
    ] {
        assert_eq!(labels(lines.join("\n").as_bytes()).unwrap(), lines);
    }
}

#[test]
fn a_broken_list_is_not_read_as_lines() {
    for (text, message) in [
        ("[\n \"cat\",\n \"dog", "begins as JSON"),
        ("{0: 'cat',\n 1: 'dog',", "begins as JSON"),
        (&"[".repeat(10_000), "begins as JSON"),
        ("{\"0\": \"cat\", \"2\": \"dog\"}", "class 1 is missing"),
        ("id,name\n0,cat\n0,dog", "class 0 is named twice"),
        ("id,name\n0,cat\n1,\n2,dog", "class 1 has no name"),
        ("{\"size\": [1], \"model\": \"x\"}", "no `id2label`"),
        ("[\"\\u001b[2J\"]", "control character"),
    ] {
        assert_fails(labels(text.as_bytes()), message);
    }
}

#[test]
fn the_classes_numbers_are_told_from_the_rows_and_from_names() {
    for text in [
        ",class_id,class_name\n0,2,ant\n1,0,bee\n2,1,cat",
        "index,name,label\n0,ant,2\n1,bee,0\n2,cat,1",
        "\"\",\"id\",\"name\"\n\"1\",3,\"ant\"\n\"2\",1,\"bee\"\n\"3\",2,\"cat\"",
        "count,id,name\n1,2,ant\n2,0,bee\n3,1,cat",
        ",category_id,name\n0,1,bee\n1,4,cat\n2,90,ant",
        "id,name\n2.0,ant\n0.0,bee\n1.0,cat",
        "2,0;ant\n0,0;bee\n1,0;cat",
        "2.000e+00,ant\n0.000e+00,bee\n1.000e+00,cat",
        "```json\n[\"bee\", \"cat\", \"ant\"]\n```",
        "{2.0: 'ant', 0.0: 'bee', 1.0: 'cat'}",
        r#"{"ant": 2.0, "bee": 0.0, "cat": 1.0}"#,
        r#"{"label2id": {"ant": "2", "bee": "0", "cat": "1"}}"#,
        r#"[{"index": 0, "class_id": 2, "name": "ant"}, {"class_id": 0, "name": "bee"}, {"class_id": 1, "name": "cat"}]"#,
    ] {
        assert_eq!(labels(text.as_bytes()).unwrap(), ["bee", "cat", "ant"], "{text}");
    }
    for text in [
        r#"{"id2label": {"0": 3, "1": 1, "2": 2}}"#,
        r#"{"0": 3, "1": 1, "2": 2}"#,
        r#"{"3": 0, "1": 1, "2": 2}"#,
        "label,class_id\n1,1\n2,2\n3,0",
        ",0\n0,3\n1,1\n2,2",
    ] {
        assert_eq!(labels(text.as_bytes()).unwrap(), ["3", "1", "2"], "{text}");
    }
    for text in ["0,2,ant\n1,0,bee\n2,1,cat", ",0,1\n0,2,ant\n1,0,bee\n2,1,cat", "index,id,name\n0,1,ant\n1,0,bee"] {
        assert_fails(labels(text.as_bytes()), "columns 1 and 2 number the classes differently");
    }
    assert_fails(labels(b",class_id,name\n0,5,ant\n1,0,bee\n2,1,cat"), "class 2 is missing");
    assert_fails(labels(b",class_id,name\n0,2,ant\n1,,bee\n2,1,cat"), "column 2 lacks some class's number");
}
