use sgd::prelude::*;

#[derive(Model)]
#[model(inverse_link = |eta| eta.exp())]
struct Mine;

fn main() {
    let _ = Sgd::<Mine>::new;
}
