//! Tables, problem files, WGSL files and grids, as people save them.

use serde_json::Value;

use crate::helpers::*;

/// The text with each encoding and kind of line end.
pub fn savings(text: &str) -> Vec<Vec<u8>> {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let latin = text.chars().map(|c| c as u8).collect();
    vec![
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        marked.into(),
        text.replace('\n', "\r").into(),
        latin,
    ]
}

fn sweep(table: impl AsRef<[u8]>, more: &str) -> Ran {
    let folder = Folder::new();
    folder.write("points.csv", table);
    folder.run(&format!("sweep 'a*x+mass' x=0..1 --table points.csv -n 100 --seed 1 {more}"))
}

#[test]
fn tables_read_alike_however_they_were_saved() {
    let clean = "name,a,mass\nné 1,0.5,1200\nsecond,-2.25,0.001\n";
    let wanted = sweep(clean, "--json").lines();
    assert!(wanted[0]["labels"]["name"] == "né 1" && wanted[1]["params"]["a"] == -2.25);
    let spelled = [
        "name;a;mass\nné 1;0,5;1.200\nsecond;-2,25;1,0E-03\n",
        "name\ta\tmass\nné 1\t0.5\t1,200\nsecond\t−2.25\t0.001\n",
        "name       a     mass\n------  -----  -----\nné 1      0.5   1200\nsecond  -2.25  0.001",
        "Values of a and mass\n# by run, 2024\n\nname, A , MASS (kg)\n\nné 1 , 0.5, 1200\n,,\n# a remark\nsecond,-2.25,0.001,\n\n",
        "sep=;\n\"name\";\"a\";\"mass\";\n\"né 1\";\"0,5\";\"1\u{a0}200\";\nsecond;-2,25;0,001;\n",
        "```csv\nname,a,mass\nné 1,0.5,1200\nsecond,-2.25,0.001\n```\n",
        "The points:\n\n~~~\nname,a,mass\nné 1,0.5,1200\nsecond,-2.25,0.001\n~~~\n\nThat is all.\n",
        "# name a mass\n\"né 1\" 5.0d-1 1200\nsecond -2.25 1e-3\n",
    ];
    for table in savings(clean).into_iter().chain(spelled.map(Vec::from)) {
        assert_eq!(sweep(&table, "--json").lines(), wanted, "{}", String::from_utf8_lossy(&table));
    }
}

#[test]
fn no_row_of_a_table_is_lost_or_misread() {
    for table in [
        "a,mass\n1000,2\n\nA,MASS\n3,4\n",
        "name,a,mass\n% of total,1000,2\n#r2,5,6\n# of jets,3,4\n",
        "a mass\n1000 2 # a remark\n3 4 #another\n",
        "a mass name unit\n1000 2 foo (m)\n3 4 bar (m)\n",
        "      a  mass\n0  1000     2\n1     3     4\n",
        "\"a\" \"mass\"\n\"1\" 1000 2\n\"2\" 3 4\n",
        "a [GeV] mass [kg]\n1000 2\n3 4\n",
        "a  mass c\n1000  2 7\n3  4 7\n",
        "a;mass;c\n1.000;2;0,5\n3;4;1\n",
    ] {
        let points: Vec<String> = sweep(table, "--json").lines().iter().map(|row| row["params"].to_string()).collect();
        assert_eq!(points, [r#"{"a":1000.0,"mass":2.0}"#, r#"{"a":3.0,"mass":4.0}"#], "{table}");
    }
    let folder = Folder::new();
    folder.write("points.csv", "a,E (GeV)\n1,100\n");
    let row = folder.run("sweep 'a*e' x=0..1 --table points.csv --json").json();
    assert!(
        row["labels"]["E (GeV)"] == "100" && (row["value"].as_f64().unwrap() - std::f64::consts::E).abs() < 0.001,
        "{row}"
    );
}

#[test]
fn what_follows_a_problem_file_replaces_what_it_says() {
    let folder = Folder::new();
    folder.write(
        "p.toml",
        "formula = 'a*y'\nimportance = 'x~power(1)'\n[variables]\nx = [0, 1]\ny = '0..x'\n[params]\na = 6",
    );
    let rows = folder.run("run p.toml x=0..2 --importance 'x~uniform(0,2)' --vary a=3,6 --json --seed 1").lines();
    assert!(rows.len() == 2 && (rows[1]["value"].as_f64().unwrap() - 8.0).abs() < 0.01, "{rows:?}");
    folder.run("run p.toml --export p.toml").assert_says(2, "would overwrite the problem file");
    folder.write("p.toml", folder.read("p.toml") + "\nseed = 5");
    folder.run("run p.toml").assert_says(2, "`seed` stands under [params]");
}

#[test]
fn a_closed_pipe_does_not_cost_the_files() {
    let (folder, (reader, writer)) = (Folder::new(), std::io::pipe().unwrap());
    drop(reader);
    folder.program(COMMAND, "integrate weight weight=0..1 --export points.csv").stdout(writer).status().unwrap();
    assert!(folder.read("points.csv").starts_with("input_weight,weight\n"));
}

#[test]
fn labels_keep_their_spaces_and_accents() {
    let rows = sweep(b"name\ta\tmass\nn\xc3\xa9\t1\t2\nn\xe9 two\t1\t2\n", "--json").lines();
    assert!(rows[0]["labels"]["name"] == "né" && rows[1]["labels"]["name"] == "né two");
}

#[test]
fn a_table_that_cannot_be_read_gets_its_line_and_cause() {
    for (table, cause) in [
        ("a;mass\n1;2\n3;1,234\n", "line 3: the comma in `1,234` could mark"),
        ("a,mass\n1,2\n\n3,heavy\n", "line 4: `heavy` is not a number"),
        ("a,mass\n1,5,2,5\n", "line 2: it has 4 cells"),
        ("a,mass\n1,\n", "line 2: there is no value for `mass`"),
        ("a;mass\n0,5;2\n0.5;2\n", "line 3: `0.5` has another decimal mark"),
        ("a,a,mass\n1,2,3\n", "two columns"),
        ("1,2\n3,4\n", "no line names a parameter"),
        ("a,mass\n", "no rows"),
        ("a,mass\n1,2\n\nmass,a\n5,6\n", "line 4: `mass` is not a number"),
        ("a,mass\n1,2\n\na,mass,note\n5,6,x\n", "line 4: it has 3 cells"),
        ("a,mass,note\n1,2,\"5 inch\n3,4,x\n", "line 2: a quote that is not closed"),
        ("PK\x03\x04\0\0binary\0", "not a text file"),
    ] {
        sweep(table, "").assert_says(2, cause);
    }
    assert_eq!(sweep("a;mass\n3;1,234\n", "--json --decimal comma").json()["params"]["mass"], 1.234);
}

#[test]
fn a_last_row_of_totals_is_no_point() {
    let rows = "name,a,mass\none,1,2\ntwo,3,4.5\n";
    let wanted = sweep(rows, "--json").lines();
    for last in ["Total,4,6.5", "SUM:,4,6.5\n,,", "**Total**,,6.5", "Grand total,2,6.5", "Summe,4,6.5\nMittelwert,,"] {
        let ran = sweep(format!("{rows}{last}\n"), "--json");
        assert_eq!(ran.lines(), wanted, "{last}");
        ran.assert_says(0, "line 4: the row");
    }
    assert_eq!(sweep("a,mass\n1,2\n3,4\nTotal,6\n", "--json").lines().len(), 2);
    // These are points, and a note says so.
    for last in ["total cross section,7,1", "mean,2,3.25", "total cross section,4,1", "mean field,4,6.5"] {
        let ran = sweep(format!("{rows}{last}\n"), "--json");
        assert_eq!(ran.lines().len(), 3, "{last}");
        ran.assert_says(0, "so it is a point");
    }
    assert_eq!(sweep(format!("{rows}Total,4,6.5\nthree,5,6\n"), "--json").lines().len(), 4);
    assert_eq!(sweep("name,a,mass\nx,-1,0\ny,1,0\nTotal,0,0\n", "--json").lines().len(), 2);
    let alike = sweep("a,mass,kind\n1,1,mean\n2,1,total\n1,1,mean\n4,3,total\n", "--json");
    assert_eq!((alike.lines().len(), &alike.stderr[..]), (4, ""));
    assert_eq!(sweep("```\na,mass\n1,2\n```\n3,4\n", "--json").lines().len(), 2);
}

#[test]
fn labels_stay_text_in_a_spreadsheet() {
    let output = sweep("=name,a,mass,value\n=1+1,1,2,\"x, y\"\n@sum,1,2,-5\n", "").stdout;
    let lines: Vec<&str> = output.lines().collect();
    assert!(
        lines[0].starts_with("'=name,input_value,a,mass,value,")
            && lines[1].starts_with("'=1+1,\"x, y\",")
            && lines[2].starts_with("'@sum,-5,"),
        "{output}"
    );
}

fn fixture(name: &str) -> String {
    std::fs::read_to_string(root().join("tests/data/formats").join(name)).unwrap()
}

#[test]
fn a_problem_file_says_what_the_flags_say() {
    let flags = "sweep 'exp(-a*x^2)*y*z^2*b' x=0..1 y=0..x 'z~normal(0,1)' --param b=2 --vary a=1,2 --importance 'x~exponential(1)'";
    let wanted = run(&format!("{flags} --antithetic --method vegas -n 2e4 --seed 7 --json")).lines();
    let folder = Folder::new();
    let text = fixture("problem-v1.toml");
    let pasted = [text.replace(" = ", "\u{a0}=\u{a0}"), format!("```toml\n{text}```\n")];
    for bytes in savings(&text).into_iter().chain(pasted.map(Vec::from)) {
        folder.write("problem.toml", bytes);
        assert_eq!(folder.run("run problem.toml").lines(), wanted);
    }
    assert_eq!(folder.run("run problem.toml --method plain -n 500").json()["evaluations"], 500);
    for (text, cause) in [
        ("formula = 'x'\nsampels = 5", "line 2: unknown key `sampels`; did you mean `samples`?"),
        ("formula = 'x'\nout = 'a.csv'", "does not apply to the command `integrate`"),
        ("formula = 'x'\nantithetic = 1", "needs true or false"),
        ("formula = 'x\n", "line 1"),
        ("version = 2", "format version 2"),
        ("seed = 1", "exactly one of"),
    ] {
        folder.write("problem.toml", text);
        folder.run("run problem.toml").assert_says(2, cause);
    }
}

#[test]
fn a_wgsl_file_is_found_beside_its_problem_file() {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("paper")).unwrap();
    folder.write(
        "paper/problem.toml",
        "wgsl = 'f.wgsl'\nvariables = ['x=0..1']\nmethod = 'plain'\nsamples = 1000\nseed = 1\njson = true",
    );
    let results = savings("// é\nfn integrand(x: f32) -> f32 {\n    return x;\n}\n").into_iter().map(|bytes| {
        folder.write("paper/f.wgsl", bytes);
        folder.run("run paper/problem.toml").json()
    });
    let results: Vec<Value> = results.collect();
    assert!(
        results.iter().all(|result| *result == results[0])
            && (results[0]["value"].as_f64().unwrap() - 0.5).abs() < 0.05
    );
}

#[test]
fn a_saved_grid_spares_the_warm_up() {
    let folder = Folder::new();
    let peak = "integrate --builtin gaussian --dim 2 --method vegas --seed 1 --json --show-iterations";
    assert_eq!(folder.run(&format!("{peak} --save-grid new.json")).json()["iterations"][0]["phase"], "warmup");
    folder.write("old.json", fixture("grid-v1.json"));
    for file in ["new.json", "old.json"] {
        let result = folder.run(&format!("{peak} --load-grid {file} --save-grid used.json")).json();
        let edges = |file| serde_json::from_str::<Value>(&folder.read(file)).unwrap()["edges"].clone();
        assert_eq!(edges("used.json"), edges(file));
        let [value, error, exact] = ["value", "error", "exact"].map(|key| result[key].as_f64().unwrap());
        assert!(result["iterations"][0]["phase"] == "pilot" && (value - exact).abs() < 5.0 * error, "{result}");
    }
    // Strata alone do well on a plane, so it takes more axes to show that the grid does its work.
    let error = |options: &str| folder.run(&format!("{peak} --dim 6 {options}")).json()["error"].as_f64().unwrap();
    let [trained, loaded, without] = ["--save-grid six.json", "--load-grid six.json", "--iterations 0"].map(error);
    assert!(loaded < 1.5 * trained && loaded < without / 5.0, "{loaded} against {trained} and {without}");
    folder.run("integrate x x=0..1 --load-grid new.json").assert_says(2, "has 2 axes");
    folder.write("bad.json", r#"{"format": "montegrate-grid", "version": 1, "edges": [[0, 2, 1]]}"#);
    folder.run("integrate x x=0..1 --load-grid bad.json").assert_says(2, "rise from 0 to 1");
}
