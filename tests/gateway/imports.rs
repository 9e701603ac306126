//! Imports run one way, so that each file can be understood before those that use it.
//!
//! A name counts as an import of the file that defines it, whichever module passes it on.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// A module's path within the crate, or a path as it is written.
type Name = Vec<String>;

#[derive(Default)]
struct File {
    /// What each `use` has brought in.
    names: BTreeMap<String, Name>,
    /// Each path in its code, and in each `use` that is not public.
    uses: Vec<Name>,
}

#[test]
fn no_files_import_each_other() {
    assert_eq!(in_cycles(imports_of_the_crate()), BTreeMap::new());
}

#[test]
fn a_module_uses_only_those_above_it_in_the_architecture_page() {
    let page = include_str!("../../docs/architecture.md");
    let table = page.split("\n## ").find(|section| section.starts_with("Modules")).unwrap();
    let rows = table.lines().filter_map(|row| row.strip_prefix("| `")?.split('`').next());
    // The crate's root holds a helper for tests, and `mutations` and `simulation` are all tests.
    let order =
        Vec::from_iter([""].into_iter().chain(rows).chain(["mutations", "simulation", "main"]));
    let place = |file: &str| {
        let module = file.split("::").next().unwrap();
        order.iter().position(|name| *name == module).unwrap_or_else(|| panic!("no row: {module}"))
    };
    for (file, used) in imports_of_the_crate() {
        let below = Vec::from_iter(used.iter().filter(|used| place(used) > place(&file)));
        assert!(below.is_empty(), "{file} uses {below:?}");
    }
}

#[test]
fn a_cycle_is_found_through_a_re_export() {
    let files = [
        ("lib", "mod a; mod b; mod c; pub use a::One as First;"),
        ("a", "pub struct One(super::b::Two);"),
        ("b", "use crate::{c::{self, Three}, First}; pub struct Two(First);"),
        ("c", "pub struct Three;"),
    ];
    let files = files.map(|(name, text)| (module(&[], name), File::read(text)));
    assert_eq!(Vec::from_iter(in_cycles(imports(&files.into())).into_keys()), ["a", "b"]);
}

fn imports_of_the_crate() -> BTreeMap<String, BTreeSet<String>> {
    let mut files = BTreeMap::new();
    read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut files);
    let imports = imports(&files);
    assert!(imports["delivery::lane"].contains("shared::setup"), "imports are not being found");
    imports
}

/// What is left after taking away, again and again, each file at either end of a chain of imports.
fn in_cycles(mut all: BTreeMap<String, BTreeSet<String>>) -> BTreeMap<String, BTreeSet<String>> {
    loop {
        let before = all.clone();
        all.values_mut().for_each(|used| used.retain(|file| before.contains_key(file)));
        all.retain(|file, used| !used.is_empty() && before.values().any(|by| by.contains(file)));
        if all == before {
            return all;
        }
    }
}

fn imports(files: &BTreeMap<Name, File>) -> BTreeMap<String, BTreeSet<String>> {
    let of = |(own, file): (&Name, &File)| {
        let used = file.uses.iter().filter_map(|path| home(files, own, path));
        (own.join("::"), used.filter(|used| used != own).map(|used| used.join("::")).collect())
    };
    files.iter().map(of).collect()
}

/// The module that defines what `path` means within `from`, unless that is in another crate.
fn home(files: &BTreeMap<Name, File>, from: &Name, path: &[String]) -> Option<Name> {
    let mut at = from.clone();
    for (index, word) in path.iter().enumerate() {
        let child = [&at[..], std::slice::from_ref(word)].concat();
        match word.as_str() {
            "crate" => at.clear(),
            "super" => drop(at.pop()),
            "self" => {}
            // A lone word may be a variable with a module's name.
            _ if files.contains_key(&child) && path.len() > 1 => at = child,
            _ => match files[&at].names.get(word).filter(|origin| origin[0] != *word) {
                Some(origin) => return home(files, &at, &[origin, &path[index + 1..]].concat()),
                None => return (index > 0).then_some(at),
            },
        }
    }
    Some(at)
}

fn module(parent: &[String], stem: &str) -> Name {
    let own = (stem != "mod" && stem != "lib").then(|| stem.to_owned());
    parent.iter().cloned().chain(own).collect()
}

fn read_folder(folder: &Path, parent: &[String], files: &mut BTreeMap<Name, File>) {
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let own = module(parent, path.file_stem().unwrap().to_str().unwrap());
        if path.is_dir() {
            read_folder(&path, &own, files);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.insert(own, File::read(&std::fs::read_to_string(path).unwrap()));
        }
    }
}

impl File {
    fn read(text: &str) -> Self {
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let code = code.replace("pub(in crate::store)", "pub");
        let lines = code.lines().map(|line| line.split("//").next().unwrap());
        let mut spaced = String::new();
        for c in Vec::from_iter(lines).join(" ").replace("::", "§").chars() {
            if c.is_alphanumeric() || c == '_' {
                spaced.push(c)
            } else {
                spaced.extend([' ', c, ' '])
            }
        }
        let (tokens, mut file) = (Vec::from_iter(spaced.split_whitespace()), Self::default());
        let mut rest = &tokens[..];
        while !rest.is_empty() {
            let (skipped, is_use, is_public) = match rest {
                ["pub", "use", _, "§", ..] => (2, true, true),
                ["use", _, "§", ..] => (1, true, false),
                _ => (0, false, false),
            };
            rest = &rest[skipped..];
            for (name, path) in paths(&mut rest, Vec::new()) {
                file.names.extend(is_use.then(|| (name, path.clone())));
                // A lone `super` is that of `pub(super)`.
                file.uses.extend((!is_public && path != ["super"]).then_some(path));
            }
        }
        file
    }
}

/// Takes one token, or a path with all its branches. Gives each path after the name that it goes by.
fn paths(rest: &mut &[&str], mut path: Name) -> Vec<(String, Name)> {
    let word = *rest.split_off_first().unwrap();
    if word == "{" && !path.is_empty() {
        let mut all = Vec::new();
        while rest[0] != "}" {
            all.extend(paths(rest, path.clone()));
            *rest = rest.strip_prefix(&[","]).unwrap_or(rest);
        }
        *rest = &rest[1..];
        return all;
    }
    if word != "self" || path.is_empty() {
        path.push(word.into());
    }
    match *rest {
        ["§", after @ ..] => {
            *rest = after;
            paths(rest, path)
        }
        ["as", name, after @ ..] => {
            *rest = after;
            vec![((*name).into(), path)]
        }
        _ => vec![(path.last().unwrap().clone(), path)],
    }
}
