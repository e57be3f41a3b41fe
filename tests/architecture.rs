//! Dependencies point down: no modules import each other in a circle, and each room of the engine
//! knows only those below it.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

/// A path from the crate's root, such as `["engine", "queue"]`.
type Module = Vec<String>;

/// The paths in each module's `use` declarations.
struct Imports(BTreeMap<Module, Vec<Module>>);

impl Imports {
    fn of_crate() -> Self {
        let mut imports = Self(BTreeMap::new());
        imports.read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[]);
        imports
    }

    fn read(&mut self, folder: &Path, parent: &[String]) {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.file_stem().unwrap().to_str().unwrap();
            let mut module = parent.to_vec();
            module.extend((name != "mod" && name != "lib").then(|| name.to_owned()));
            if name == "tests" {
                continue;
            }
            if path.is_dir() {
                self.read(&path, &module);
            } else if path.extension().is_some_and(|it| it == "rs") {
                self.0.insert(module, used_paths(&fs::read_to_string(path).unwrap()));
            }
        }
    }

    /// The module that defines what `path` names in `module`, unless another crate does.
    fn resolve(&self, mut module: Module, path: &[String]) -> Option<Module> {
        for (nth, segment) in path.iter().enumerate() {
            let child = [&module[..], std::slice::from_ref(segment)].concat();
            match segment.as_str() {
                "crate" => module.clear(),
                "super" => drop(module.pop()),
                "self" | "*" => {}
                _ if self.0.contains_key(&child) => module = child,
                _ if nth == 0 => return None,
                _ => return self.follow_reexport(&module, segment).or(Some(module)),
            }
        }
        Some(module)
    }

    fn follow_reexport(&self, module: &Module, name: &String) -> Option<Module> {
        self.0[module].iter().find_map(|path| match path.split_last()? {
            (last, _) if last == name => self.resolve(module.clone(), path),
            (last, source) if last == "*" => {
                self.follow_reexport(&self.resolve(module.clone(), source)?, name)
            }
            _ => None,
        })
    }

    /// Every module that this one depends on, directly or not.
    fn reached_from(&self, start: &Module) -> BTreeSet<Module> {
        let (mut reached, mut next) = (BTreeSet::new(), vec![start.clone()]);
        while let Some(module) = next.pop() {
            let used = self.0[&module].iter().filter_map(|it| self.resolve(module.clone(), it));
            next.extend(used.filter(|it| *it != module && reached.insert(it.clone())));
        }
        reached
    }
}

/// rustfmt starts a module's own declarations in the first column.
fn used_paths(source: &str) -> Vec<Module> {
    let starts = ["\nuse ", "\npub use ", "\npub(crate) use ", "\npub(super) use "];
    let source = format!("\n{source}");
    let declarations = starts.iter().flat_map(|start| source.split(start).skip(1));
    declarations.flat_map(|rest| flatten(rest.split(';').next().unwrap())).collect()
}

/// Turns `a::{b, c::d}` into `a::b` and `a::c::d`.
fn flatten(tree: &str) -> Vec<Module> {
    let (mut paths, mut prefixes) = (Vec::new(), vec![String::new()]);
    for piece in tree.split_inclusive(['{', '}', ',']) {
        let text = piece.trim_end_matches(['{', '}', ',']).split_whitespace().next();
        let path = format!("{}{}", prefixes.last().unwrap(), text.unwrap_or_default());
        if piece.ends_with('{') {
            prefixes.push(path);
        } else if text.is_some() {
            paths.push(path.split("::").map(str::to_owned).collect());
        }
        if piece.ends_with('}') {
            prefixes.pop();
        }
    }
    paths
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let imports = Imports::of_crate();
    let in_circles =
        imports.0.keys().filter(|module| imports.reached_from(module).contains(*module));
    assert_eq!(in_circles.map(|module| module.join("::")).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn each_room_of_the_engine_knows_only_those_below_it() {
    let imports = Imports::of_crate();
    for (room, below) in [
        ("model", &[][..]),
        ("cluster", &["model", "tuning"]),
        ("queue", &["model"]),
        ("handoff", &["cluster", "model", "tuning"]),
        ("proven", &["cluster", "judgement", "model", "scope", "tuning"]),
        ("adaptive", &["cluster", "forecast", "judgement", "model", "scope", "tuning"]),
    ] {
        let reached = imports.reached_from(&vec!["engine".into(), room.into()]);
        let outside = reached.iter().filter(|module| module[0] != "packing");
        let rooms: BTreeSet<&str> = outside
            .map(|it| it.get(1).unwrap_or(&it[0]).as_str())
            .filter(|it| *it != room)
            .collect();
        assert_eq!(Vec::from_iter(rooms), below, "{room}");
    }
}
