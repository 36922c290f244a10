use sgd::prelude::*;

#[derive(Model)]
#[model(score = |eta, y| y - eta)]
enum Mine {
    Only,
}

fn main() {
    let _ = Sgd::<Mine>::new;
}
