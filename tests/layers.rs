//! The core's folders import in one direction, and so do the solvers' own.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

/// Each module may use those before it.
const CORE: &str = "text warning numerics model data pass objective solve infer report fit cluster";
const SOLVERS: &str = "ending progressive rate observer settings constant ascent certify solution start null stochastic auto marginal mixed kept growth spacing block diagonal \
    path approximation tests";

fn source() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("sgd-core/src")
}

fn files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.to_path_buf()],
    }
}

/// A file without its comments, whose links may point anywhere.
fn code(file: &Path) -> String {
    fs::read_to_string(file).unwrap().lines().filter(|line| !line.trim_start().starts_with("//")).collect()
}

fn is_in_name(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// The paths of a `use` tree such as `a::{b, c::d}` at the start of some text, and the text after it.
fn paths<'t>(text: &'t str, prefix: &[&'t str]) -> (Vec<Vec<&'t str>>, &'t str) {
    let text = text.trim_start();
    if let Some(mut rest) = text.strip_prefix('{') {
        let mut all = Vec::new();
        while !rest.trim_start().starts_with('}') {
            let (some, after) = paths(rest, prefix);
            all.extend(some);
            rest = after[after.find([',', '}']).unwrap()..].trim_start_matches(',');
        }
        return (all, &rest.trim_start()[1..]);
    }
    let (name, rest) = text.split_at(text.find(|letter| !is_in_name(letter)).unwrap());
    let path = [prefix, &[name]].concat();
    rest.strip_prefix("::").map_or((vec![path.clone()], rest), |rest| paths(rest, &path))
}

/// Every path in some code that follows these words.
fn paths_after<'t>(code: &'t str, words: &str) -> Vec<Vec<&'t str>> {
    code.match_indices(words).flat_map(|(at, _)| paths(&code[at + words.len()..], &[]).0).collect()
}

/// Where each name that a module re-exports comes from.
fn exports(code: &str) -> HashMap<&str, Vec<&str>> {
    let all = ["pub use ", "pub(crate) use "].into_iter().flat_map(|words| paths_after(code, words));
    all.filter(|path| path.len() > 1 && path[0] != "crate").map(|path| (path[path.len() - 1], path)).collect()
}

fn resolve<'t>(path: &[&'t str], exports: &HashMap<&str, Vec<&'t str>>) -> Vec<&'t str> {
    exports.get(path[0]).map_or(path.to_vec(), |origin| [origin, &path[1..]].concat())
}

/// The imports in a folder that go against the order of its modules. `used` gives the modules that a file's code names.
fn upward_imports(folder: &Path, order: &str, used: impl Fn(&str, bool) -> Vec<String>) -> Vec<String> {
    let rank = |module: &str| order.split_whitespace().position(|own| own == module);
    let mut faults = Vec::new();
    for file in files(folder) {
        let within = file.strip_prefix(folder).unwrap();
        let module = within.iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs");
        if ["lib", "mod"].contains(&module) {
            continue;
        }
        let own = rank(module).unwrap_or_else(|| panic!("{module} has no place in the order"));
        let is_child = within.iter().count() == 1 || within == Path::new(module).join("mod.rs");
        let above =
            used(&code(&file), is_child).into_iter().filter(|other| rank(other).is_some_and(|other| other > own));
        faults.extend(above.map(|other| format!("{} uses {other}", within.display())));
    }
    faults
}

#[test]
fn the_cores_folders_import_in_one_direction() {
    let root = code(&source().join("lib.rs"));
    let exports = exports(&root);
    let used =
        |code: &str, _| paths_after(code, "crate::").iter().map(|path| resolve(path, &exports)[0].into()).collect();
    assert_eq!(upward_imports(&source(), CORE, used), [""; 0]);
    assert_eq!(used("use crate::{Report, pass::{Block, Row}};", true), ["report", "pass", "pass"]);
}

#[test]
fn the_solvers_import_in_one_direction() {
    let (root, solve) = (code(&source().join("lib.rs")), code(&source().join("solve/mod.rs")));
    let (from_root, from_solve) = (exports(&root), exports(&solve));
    let used = |code: &str, is_child: bool| {
        let absolute = paths_after(code, "crate::").into_iter().map(|path| resolve(&path, &from_root));
        let mut paths: Vec<_> = absolute.filter(|path| path[0] == "solve").map(|path| path[1..].to_vec()).collect();
        paths.extend(if is_child { paths_after(code, "super::") } else { Vec::new() });
        paths.iter().map(|path| resolve(path, &from_solve)[0].into()).collect()
    };
    assert_eq!(upward_imports(&source().join("solve"), SOLVERS, used), [""; 0]);
    assert_eq!(used("use crate::Ending; use super::{auto, Solution};", true), ["ending", "auto", "solution"]);
}

#[test]
fn no_solver_knows_of_the_cluster() {
    let knows = |file: &PathBuf| ["remote", "Remote", "cluster::"].iter().any(|word| code(file).contains(word));
    assert_eq!(files(&source().join("solve")).into_iter().filter(knows).collect::<Vec<_>>(), [] as [PathBuf; 0]);
}
