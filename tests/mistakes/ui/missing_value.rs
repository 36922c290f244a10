use sgd::prelude::*;

#[derive(Model)]
#[model(score)]
struct Mine;

fn main() {
    let _ = Sgd::<Mine>::new;
}
