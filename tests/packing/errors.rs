//! Bad input gets a typed error.

use stowage::packing::{Algorithm, Bins, Error, Item, Packer, Sampling, lp_bound, optimum};

#[test]
fn bins_must_exist_and_agree_on_their_dimensions() {
    assert_eq!(Bins::identical(0, [1]), Err(Error::NoBins));
    assert_eq!(Bins::identical(1, []), Err(Error::NoDimensions));
    assert_eq!(
        Bins::new(vec![vec![1], vec![1, 1]]),
        Err(Error::WrongDimensions { expected: 1, found: 2 })
    );
}

#[test]
fn a_bad_item_is_an_error_everywhere_and_costs_no_round() {
    let bins = Bins::identical(2, [4, 4]).unwrap();
    let mut packer = Packer::new(Algorithm::Vgap, bins.clone(), 1, 0);
    let cases = [
        (Item::new([1], 1.0), Error::WrongDimensions { expected: 2, found: 1 }),
        (Item::new([1, 1], -1.0), Error::InvalidProfit(-1.0)),
        (Item::new([1, 1], f64::INFINITY), Error::InvalidProfit(f64::INFINITY)),
        (Item::default().or_in_any([2, 0], [1, 1], 1.0), Error::NoSuchBin { bin: 2, bins: 2 }),
    ];
    for (item, error) in cases {
        assert_eq!(packer.offer(&item), Err(error.clone()));
        let items = [item];
        assert_eq!(lp_bound(&bins, &items), Err(error.clone()));
        assert_eq!(optimum(&bins, &items), Err(error));
    }
    assert!(matches!(packer.offer(&Item::new([1, 1], f64::NAN)), Err(Error::InvalidProfit(_))));

    let good = Item::new([1, 1], 1.0);
    assert!(packer.offer(&good).is_ok());
    assert_eq!(packer.offer(&good), Err(Error::TooManyItems(1)));
}

#[test]
fn shares_must_be_in_order_and_suit_the_algorithm() {
    for (q1, q2) in [(-0.1, 0.5), (0.6, 0.5), (0.5, 1.1), (f64::NAN, 0.5), (0.5, f64::NAN)] {
        assert!(matches!(Sampling::new(q1, q2), Err(Error::InvalidSampling { .. })));
    }
    let (bins, two) = (Bins::identical(2, [1]).unwrap(), Sampling::new(0.2, 0.4).unwrap());
    assert_eq!(
        Packer::with_sampling(Algorithm::Vmkp, bins, 9, two, 0).err(),
        Some(Error::NoMatchingPhase)
    );
}

#[test]
fn the_exact_optimum_refuses_a_large_instance() {
    let (bins, items) = (Bins::identical(2, [9]).unwrap(), vec![Item::new([1], 1.0); 65]);
    assert!(matches!(optimum(&bins, &items), Err(Error::TooLarge(_))));
}
