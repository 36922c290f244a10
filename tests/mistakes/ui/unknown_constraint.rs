use sgd::prelude::*;

#[derive(Model)]
#[model(score = |eta, y| y - eta)]
struct Mine {
    #[param(postive)]
    k: f64,
}

fn main() {
    let _ = Sgd::<Mine>::new;
}
