fn doubled<S: sgd::Real>(x: S) -> S {
    x * 2.0
}

fn main() {
    doubled(1.0);
}
