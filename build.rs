//! Rebuilds the binary when a file is added to a folder that it holds.

fn main() {
    println!("cargo::rerun-if-changed=examples");
    println!("cargo::rerun-if-changed=web/workbench");
}
