//! The rules of the source tree: which module may import which, who may change the engine's state,
//! and who may tell a gang from a pod.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use syn::{
    UseTree,
    visit::{self, Visit},
};

/// The parts of the engine, from the bottom up. Each may import only from the rows above its own.
const LAYERS: [&[&str]; 14] = [
    &["model", "tuning"],
    &["cluster", "forecast", "teams"],
    &["evaluation", "scope"],
    &["adaptive", "proven", "handoff", "jobs"],
    &["calendar"],
    &["pool"],
    &["view"],
    &["order", "decision"],
    &["placement"],
    &["backfill", "eviction", "report"],
    &["state"],
    &["cycle"],
    &["calls"],
    &["engine"],
];

/// A path from the crate's root, such as `["engine", "jobs"]`.
type Module = Vec<String>;

/// What one source file names, outside its tests.
#[derive(Default)]
struct Names {
    /// The paths that it imports, or writes out in full.
    paths: Vec<Module>,
    /// The types that it borrows mutably, `self` included.
    changed: BTreeSet<String>,
    methods: BTreeSet<String>,
    /// The structs that have a field which is not private.
    open_structs: BTreeSet<String>,
    /// The type whose `impl` is being read.
    this: String,
}

impl Names {
    fn import(&mut self, mut path: Module, tree: &UseTree) {
        match tree {
            UseTree::Group(group) => {
                return group.items.iter().for_each(|it| self.import(path.clone(), it));
            }
            UseTree::Path(it) => {
                path.push(it.ident.to_string());
                return self.import(path, &it.tree);
            }
            UseTree::Name(it) => path.push(it.ident.to_string()),
            UseTree::Rename(it) => path.push(it.ident.to_string()),
            UseTree::Glob(_) => path.push("*".into()),
        }
        self.paths.push(path);
    }

    fn has(&self, name: &str) -> bool {
        self.paths.iter().any(|path| path.iter().any(|segment| segment == name))
    }
}

impl Visit<'_> for Names {
    fn visit_item_mod(&mut self, module: &syn::ItemMod) {
        if module.ident != "tests" {
            visit::visit_item_mod(self, module);
        }
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.import(Vec::new(), &item.tree);
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        if path.segments.len() > 1 {
            self.paths.push(path.segments.iter().map(|it| it.ident.to_string()).collect());
        }
        visit::visit_path(self, path);
    }

    fn visit_item_impl(&mut self, item: &syn::ItemImpl) {
        self.this = name_of(&item.self_ty);
        visit::visit_item_impl(self, item);
    }

    fn visit_type_reference(&mut self, reference: &syn::TypeReference) {
        if reference.mutability.is_some() {
            let name = name_of(&reference.elem);
            self.changed.insert(if name == "Self" { self.this.clone() } else { name });
        }
        visit::visit_type_reference(self, reference);
    }

    fn visit_expr_method_call(&mut self, call: &syn::ExprMethodCall) {
        self.methods.insert(call.method.to_string());
        visit::visit_expr_method_call(self, call);
    }

    fn visit_item_struct(&mut self, item: &syn::ItemStruct) {
        if item.fields.iter().any(|field| !matches!(field.vis, syn::Visibility::Inherited)) {
            self.open_structs.insert(item.ident.to_string());
        }
        visit::visit_item_struct(self, item);
    }
}

fn name_of(of: &syn::Type) -> String {
    match of {
        syn::Type::Path(it) => it.path.segments.last().unwrap().ident.to_string(),
        syn::Type::Slice(it) => name_of(&it.elem),
        _ => String::new(),
    }
}

struct Tree(BTreeMap<Module, Names>);

impl Tree {
    fn of_crate() -> Self {
        let mut tree = Self(BTreeMap::new());
        tree.read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[]);
        tree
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
                let file = syn::parse_file(&fs::read_to_string(path).unwrap()).unwrap();
                self.0.entry(module).or_default().visit_file(&file);
            }
        }
    }

    /// The parts of the engine that have a file of which this is true.
    fn parts_where(&self, holds: impl Fn(&Module, &Names) -> bool) -> Vec<&str> {
        let files = self
            .0
            .iter()
            .filter(|(module, names)| part_of(module).is_some() && holds(module, names));
        files
            .filter_map(|(module, _)| part_of(module))
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect()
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
        self.0[module].paths.iter().find_map(|path| match path.split_last()? {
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
            let used =
                self.0[&module].paths.iter().filter_map(|it| self.resolve(module.clone(), it));
            next.extend(used.filter(|it| *it != module && reached.insert(it.clone())));
        }
        reached
    }
}

/// The part of the engine that a module is in, if it is in the engine.
fn part_of(module: &Module) -> Option<&str> {
    module
        .first()
        .filter(|it| *it == "engine")
        .map(|engine| module.get(1).unwrap_or(engine).as_str())
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let tree = Tree::of_crate();
    let in_circles = tree.0.keys().filter(|module| tree.reached_from(module).contains(*module));
    assert_eq!(in_circles.map(|module| module.join("::")).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn each_part_of_the_engine_imports_only_from_the_layers_below_it() {
    let tree = Tree::of_crate();
    let layer = |part: &str| LAYERS.iter().position(|layer| layer.contains(&part));
    for (module, part) in tree.0.keys().filter_map(|module| Some((module, part_of(module)?))) {
        assert!(layer(part).is_some(), "engine::{part} is in no layer");
        for used in tree.reached_from(module) {
            let is_allowed = match part_of(&used) {
                Some(other) => other == part || layer(other) < layer(part),
                None => used[0] == "packing",
            };
            assert!(is_allowed, "{} depends on {}", module.join("::"), used.join("::"));
        }
    }
}

#[test]
fn only_the_state_changes_what_the_engine_knows() {
    let tree = Tree::of_crate();
    assert!(!tree.0[&vec!["engine".into(), "state".into()]].open_structs.contains("State"));
    let holders = tree.parts_where(|_, names| names.changed.contains("State"));
    assert_eq!(holders, ["calls", "cycle", "state"]);

    // A part of the state changes itself, and the calendar marks reserved nodes in the cluster.
    for (name, writers) in [
        ("Cluster", &["calendar", "cluster"][..]),
        ("Calendar", &["calendar"]),
        ("Handoff", &["handoff"]),
        ("Queue", &["jobs"]),
        ("Gangs", &["jobs", "state"]),
        ("Teams", &["teams"]),
        ("Pool", &["pool"]),
    ] {
        assert_eq!(tree.parts_where(|_, names| names.changed.contains(name)), writers, "{name}");
    }

    // Nothing can be changed through a view, but for two caches: the slots in Adaptive's plan, and
    // the answers about devices within one scan of the nodes.
    let is_cell =
        |path: &Module| path.starts_with(&["std".into(), "cell".into()]) && path[2] != "LazyCell";
    let with_cells = tree
        .parts_where(|_, it| it.paths.iter().any(is_cell) || it.has("Mutex") || it.has("atomic"));
    assert_eq!(with_cells, ["adaptive", "cluster"]);
}

#[test]
fn only_jobs_and_placement_tell_a_gang_from_a_pod() {
    let tree = Tree::of_crate();
    let tells = |module: &Module, names: &Names| {
        let is_variant = |path: &Module| matches!(&path[..], [of, name] if (of == "JobId" || of == "Part") && name.starts_with(char::is_uppercase));
        // The files that write a gang's own life are given nothing else.
        !module.starts_with(&["engine".into(), "state".into(), "gangs".into()])
            && (names.paths.iter().any(is_variant) || names.methods.contains("gang_in"))
    };
    assert_eq!(tree.parts_where(tells), ["jobs", "placement"]);
}
