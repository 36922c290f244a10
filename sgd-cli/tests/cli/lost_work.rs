//! Signals, bad rows and other runs cost no rows that were taken in, and no model that was saved.

use std::io::Write;
use std::process::{Child, ChildStdin, Command, Stdio};

use serde_json::Value;

use crate::streaming::table;
use crate::support::{BINARY, Folder, Run};

const STREAM: &str = "fit - --formula 'y ~ x' --passes 1 --save state.json";

/// Starts a command on a text that is more than a pipe holds, so that it is reading by the end. The pipe stays open.
fn feeding(mut command: Command, text: &str) -> (Child, ChildStdin) {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut pipe = child.stdin.take().unwrap();
    pipe.write_all(text.as_bytes()).unwrap();
    (child, pipe)
}

fn in_shell(folder: &Folder, script: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", script]).current_dir(folder.path(""));
    command
}

fn signal(child: &Child, name: &str) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {}", child.id())]).status().unwrap().success());
}

fn finish(child: Child) -> Run {
    child.wait_with_output().unwrap().into()
}

fn saved_rows(folder: &Folder) -> u64 {
    serde_json::from_str::<Value>(&folder.read("state.json")).unwrap()["fit"]["rows"].as_u64().unwrap()
}

#[cfg(target_os = "linux")]
#[test]
fn a_terminated_stream_is_saved() {
    let (folder, text) = (Folder::new(), table(100_000, false));
    for (name, status) in [("TERM", 143), ("HUP", 129)] {
        // The tests themselves may be under nohup.
        let command = in_shell(&folder, &format!("exec env --default-signal=HUP '{BINARY}' {STREAM} --json"));
        let (child, _pipe) = feeding(command, &text);
        signal(&child, name);
        signal(&child, name);
        let run = finish(child);
        assert_eq!(run.status, status, "{}", run.err);
        assert_eq!(serde_json::from_str::<Value>(&run.out).unwrap()["rows"], saved_rows(&folder));
        std::fs::remove_file(folder.path("state.json")).unwrap();
    }
}

#[test]
fn a_stream_under_nohup_outlives_a_hangup() {
    let folder = Folder::new();
    let command = in_shell(&folder, &format!("trap '' HUP; exec '{BINARY}' {STREAM}"));
    let (child, pipe) = feeding(command, &table(100_000, false));
    signal(&child, "HUP");
    drop(pipe);
    assert_eq!((finish(child).status, saved_rows(&folder)), (0, 100_000));
}

/// Whether a process has a handler for Ctrl-C.
#[cfg(target_os = "linux")]
fn catches_ctrl_c(child: &Child) -> bool {
    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
    u64::from_str_radix(caught.trim(), 16).unwrap() & 2 != 0
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_spares_an_earlier_model_and_an_unfinished_one_says_so() {
    let folder = Folder::new();
    folder.write("rows.csv", table(20_000, false)).out("fit rows.csv --formula 'y ~ x' --save earlier.json");
    let earlier = folder.read("earlier.json");
    for target in ["earlier.json", "first.json"] {
        let endless = "fit rows.csv --formula 'hit ~ x + group' --model binomial --se bootstrap --replicates 100000";
        let (child, _pipe) = feeding(folder.command(&format!("{endless} --save {target}")), "");
        while !catches_ctrl_c(&child) {
            std::thread::yield_now();
        }
        signal(&child, "INT");
        let run = finish(child);
        assert_eq!(run.status, 130, "{}", run.err);
        assert_eq!(run.err.contains("left as it was"), target == "earlier.json", "{}", run.err);
    }
    assert_eq!(folder.read("earlier.json"), earlier);
    folder.fails("predict first.json rows.csv", 0, &["did not converge", "interrupted"]);
}

#[test]
fn a_stream_is_saved_up_to_a_bad_row() {
    let folder = Folder::new();
    for (rows, method) in [(500, "block"), (150_000, "block"), (500, "ai-sgd"), (20_000, "ai-sgd")] {
        let text = table(rows, false);
        let command = format!("fit - --formula 'time ~ log(x) + group' --model poisson --passes 1 --method {method}");
        let whole: Value = serde_json::from_str(&folder.pipe(&text, &format!("{command} --json")).out).unwrap();
        for bad in ["1,1,-1,50,new\n", "1,1,1,-50,g0\n", "1,1\n"] {
            let run = folder.pipe(&format!("{text}{bad}1,1,1,50,g0\n"), &format!("{command} --save state.json"));
            assert_eq!(run.status, 1, "{}", run.err);
            for words in [format!("line {}", rows + 2), format!("its first {rows} rows")] {
                assert!(run.err.contains(&words), "{method}, {bad}: {}", run.err);
            }
            let resumed = folder.write("none.csv", "time,x,group\n").json("fit none.csv --resume state.json");
            assert_eq!(resumed["coefficients"], whole["coefficients"], "{method}, {bad}");
            std::fs::remove_file(folder.path("state.json")).unwrap();
        }
    }
}

#[test]
fn a_bad_file_leaves_the_state_that_it_was_to_be_added_to() {
    let (folder, text) = (Folder::new(), table(20_000, false));
    folder.pipe(&text, STREAM);
    folder.write("bad.csv", text + "1,1\n").fails(
        "fit bad.csv --resume state.json --save state.json",
        1,
        &["line 20002"],
    );
    assert_eq!(saved_rows(&folder), 20_000);
}

#[test]
fn runs_that_resume_one_file_take_turns_or_are_refused() {
    let (folder, text) = (Folder::new(), table(30_000, false));
    folder.write("rows.csv", &text).pipe(&text, STREAM);
    let resuming = |data: &str| format!("fit {data} --resume state.json --save state.json");
    let (first, pipe) = feeding(folder.command(&resuming("-")), &text);
    folder.fails(&resuming("rows.csv"), 1, &["state.json is in use"]);
    let others = [(); 2].map(|()| feeding(folder.command(&resuming("rows.csv")), "").0);
    drop(pipe);
    let done = others.into_iter().chain([first]).map(finish).filter(|run| run.status == 0).count();
    assert_eq!(saved_rows(&folder), 30_000 * (1 + done as u64));
}
