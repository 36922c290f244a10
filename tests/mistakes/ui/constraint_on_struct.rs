use sgd::prelude::*;

#[derive(Model)]
#[model(score = |eta, y| y - eta)]
struct Mine {
    #[param(positive)]
    shape: Shape,
}

#[derive(Clone, Copy)]
struct Shape;

fn main() {
    let _ = Sgd::<Mine>::new;
}
