use sgd::prelude::*;

#[derive(Model)]
#[model(score = |eta, y| y - eta)]
struct Mine {
    #[param(positive)]
    label: String,
}

fn main() {
    let _ = Sgd::<Mine>::new;
}
