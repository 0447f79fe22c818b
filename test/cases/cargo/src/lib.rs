//! Loads through a pointer in every language, and divides with compiler_builtins.
use std::arch::{asm, global_asm};
use std::ptr::read_volatile;

global_asm!(".globl thrice", ".type thrice,@function", "thrice:", "mov rax, [rdi]", "imul rax, [rax], 3", "ret");

extern "C" {
    fn chase(pointer: &&i64) -> i64;
    fn twice(pointer: &&i64) -> i64;
    fn thrice(pointer: &&i64) -> i64;
}

/// ```
/// assert_eq!(work::seven_times(6), 42);
/// ```
#[no_mangle]
pub extern "C" fn seven_times(value: i64) -> i64 {
    let pointer = &&value;
    let once: i64;
    unsafe {
        asm!("mov {0}, [{1}]", "mov {0}, [{0}]", out(reg) once, in(reg) pointer);
        let sum = once + chase(pointer) + twice(pointer) + thrice(pointer);
        (read_volatile(&((sum as u128) << 70)) / read_volatile(&(1 << 70))) as i64
    }
}

#[test]
fn multiplies() {
    assert_eq!(seven_times(3), 21);
}
