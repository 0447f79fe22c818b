//! Prints "42 caught true".
use std::{panic, thread};

#[inline(never)]
fn pick(items: &[i64], index: usize) -> i64 {
    items[index]
}

fn main() {
    let workers: Vec<_> = (1..=3).map(|n| thread::spawn(move || work::seven_times(n))).collect();
    let sum: i64 = workers.into_iter().map(|worker| worker.join().unwrap()).sum();
    let outcome = panic::catch_unwind(|| pick(&[1], sum as usize));
    let caught = if outcome.is_err() { "caught" } else { "missed" };
    println!("{} {} {}", itoa::Buffer::new().format(sum), caught, cfg!(configured));
}
