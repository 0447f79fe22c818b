// Must print "dropped 2" and "caught index".
struct Guard(Box<i32>);

impl Drop for Guard {
    fn drop(&mut self) {
        println!("dropped {}", self.0);
    }
}

fn main() {
    std::panic::set_hook(Box::new(|_| {}));
    let rows: Vec<Vec<usize>> = vec![vec![1, 2], vec![std::env::args().count() + 6]];
    let outcome = std::panic::catch_unwind(|| {
        let _guard = Guard(Box::new(2));
        rows[0][rows[1][0]]
    });
    let message = outcome.unwrap_err().downcast::<String>().unwrap();
    println!("caught {}", message.split(' ').next().unwrap());
}
