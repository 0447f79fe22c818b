fn main() {
    cc::Build::new().file("src/chase.c").file("src/twice.S").compile("native");
    println!("cargo:rerun-if-changed=src/chase.c");
    println!("cargo:rerun-if-changed=src/twice.S");
}
