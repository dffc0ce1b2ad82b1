//! The gates of one round, which lift their inputs and then apply the algebra of `sealed`.

use std::any::Any;

use futures::future::try_join;

use super::{
    session::Context,
    share::{Authenticated, Holder},
    tensor::Planes,
    truncation::{Lifting, Truncator},
};
use crate::protocol::{
    GateError,
    arithmetic::{Lift, Lifted, Mask, Product, Square},
    opening::Form,
    packed::Packed,
    recipe::{Expansion, Recipe, Source},
    rows::Block,
    sealed::Sigmoid,
    smooth::SeriesGate,
    value::{Constants, Public},
};

/// One block of a gate's input, with what lifts it.
pub(super) struct LiftedBlock<'a> {
    holder: Holder,
    lift: &'a Lift,
    truncator: Truncator,
    x: Vec<Authenticated>,
    dealt: Lifting,
    opened: &'a [Public],
}

impl<'a> LiftedBlock<'a> {
    /// `material` begins with the lift's. `opened` is what the block has opened.
    pub(super) fn new(
        holder: Holder,
        lift: &'a Lift,
        material: &Packed,
        x: Vec<Authenticated>,
        opened: &'a [Public],
    ) -> Self {
        let truncator = Truncator::of_lift(lift, 0);
        let (dealt, _) = material.peek(|source| truncator.deal_lifting(source, lift));
        Self { holder, lift, truncator, x, dealt, opened }
    }

    #[inline(always)]
    pub(super) fn c(&self, row: usize) -> Public {
        self.truncator.shifted(self.opened[row])
    }

    #[inline(always)]
    pub(super) fn lifted(&self, row: usize) -> Lifted<Authenticated> {
        self.lift.lifted(self.dealt.1.row(row), self.c(row))
    }

    /// Shares of the truncated input.
    #[inline(always)]
    fn value(&self, row: usize) -> Authenticated {
        let Lifted { public, private, .. } = self.lifted(row);
        self.holder.constant(public) + private
    }

    #[inline(always)]
    pub(super) fn excess(&self, row: usize) -> Authenticated {
        let (blinding, mask) = self.dealt.row(row);
        let v_and_r = self.value(row) + mask.r(self.lift.input.width);
        self.truncator.excess(&self.holder, self.x[row], blinding, self.opened[row], v_and_r)
    }
}

/// Takes the material of `lift` off the front of each of the `blocks`.
pub(super) fn split_off(lift: &Lift, blocks: &mut [Packed]) -> Vec<Packed> {
    blocks.iter_mut().map(|block| block.split_off(|source| deal_mask(lift, source))).collect()
}

pub(super) fn deal_mask(lift: &Lift, source: &mut Source) -> Mask<Vec<Authenticated>> {
    let ((_, mask), _) = Truncator::of_lift(lift, 0).deal_lifting(source, lift);
    mask
}

/// What a party passes to a recipe in place of a mask that only the dealer reads.
pub(super) fn no_mask() -> Mask<Vec<Authenticated>> {
    Mask::default()
}

/// The gates that lift one input.
#[derive(PartialEq)]
pub(super) enum Lifts {
    Rescale(Lift),
    Square(Square),
    Series(SeriesGate),
    /// The Sigmoid of the first release's plans.
    Sigmoid(Sigmoid),
}

impl Lifts {
    fn lift(&self) -> &Lift {
        let (Self::Rescale(lift)
        | Self::Square(Square(lift))
        | Self::Series(SeriesGate { lift, .. })
        | Self::Sigmoid(Sigmoid(lift))) = self;
        lift
    }

    pub(super) async fn run(&self, context: &mut Context, x: &Planes) -> Result<Planes, GateError> {
        let lift = self.lift();
        let holder = context.holder;
        let mut rest = context.material.take_packed(self, x.len())?;
        let masks = split_off(lift, &mut rest);
        let opened = Truncator::of_lift(lift, 0).open(&context.party, &holder, &masks, x).await?;
        let opened = context.ledger.enter(&holder, opened);
        let input = |index: usize| LiftedBlock::new(holder, lift, &masks[index], x.block(index), &opened[index]);
        Ok(match self {
            Self::Rescale(_) if lift.input.guard == 0 => context.map_watched(x.len(), [], |index| {
                let x = input(index);
                #[inline(always)]
                move |row| (x.value(row), [])
            }),
            Self::Rescale(_) => context.map_watched(x.len(), [lift.input], |index| {
                let x = input(index);
                #[inline(always)]
                move |row| (x.value(row), [x.excess(row)])
            }),
            Self::Square(square) => context.map_watched(x.len(), [lift.input], |index| {
                let x = input(index);
                let squares = rest[index].peek(|source| square.deal_squares(source, &no_mask()));
                #[inline(always)]
                move |row| (squares.row(row).square(&holder, x.lifted(row)), [x.excess(row)])
            }),
            Self::Series(SeriesGate { series, .. }) => {
                let evaluator = &series.evaluator();
                context.map_watched(x.len(), [], |index| {
                    let x = input(index);
                    let terms = rest[index].peek(|source| series.deal(source, &[]));
                    #[inline(always)]
                    move |row| (evaluator.at(&holder, x.lifted(row), &terms, row), [])
                })
            }
            Self::Sigmoid(sigmoid) => context.map_watched(x.len(), [lift.input], |index| {
                let x = input(index);
                let terms = rest[index].peek(|source| sigmoid.deal_terms(source, &no_mask()));
                move |row| (sigmoid.of(&holder, x.value(row), x.c(row), &terms.row(row)), [x.excess(row)])
            }),
        })
    }
}

impl Recipe for Lifts {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let ((_, mask), r) = Truncator::of_lift(self.lift(), 0).deal_lifting(source, self.lift());
        match self {
            Self::Rescale(_) => Box::new(mask),
            Self::Square(square) => Box::new(square.deal_squares(source, &mask)),
            Self::Series(gate) => Box::new(gate.series.deal::<Authenticated>(source, &r)),
            Self::Sigmoid(sigmoid) => Box::new(sigmoid.deal_terms(source, &mask)),
        }
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![vec![Truncator::of_lift(self.lift(), 0).form()]]
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}

/// The product of two inputs, element by element.
#[derive(PartialEq)]
pub(super) struct Products(pub(super) Product);

impl Products {
    pub(super) async fn run(&self, context: &mut Context, x: &Planes, y: &Planes) -> Result<Planes, GateError> {
        let Product { left, right } = &self.0;
        let holder = context.holder;
        let mut rest = context.material.take_packed(self, x.len())?;
        let a = split_off(left, &mut rest);
        let b = split_off(right, &mut rest);
        let [of_x, of_y] = [left, right].map(|lift| Truncator::of_lift(lift, 0));
        let (e, f) =
            try_join(of_x.open(&context.party, &holder, &a, x), of_y.open(&context.party, &holder, &b, y)).await?;
        let e = context.ledger.enter(&holder, e);
        let f = context.ledger.enter(&holder, f);
        Ok(context.map_watched(x.len(), [left.input, right.input], |index| {
            let x = LiftedBlock::new(holder, left, &a[index], x.block(index), &e[index]);
            let y = LiftedBlock::new(holder, right, &b[index], y.block(index), &f[index]);
            let products = rest[index].peek(|source| self.0.deal_products(source, &no_mask(), &no_mask()));
            #[inline(always)]
            move |row| {
                (products.row(row).multiply(&holder, x.lifted(row), y.lifted(row)), [x.excess(row), y.excess(row)])
            }
        }))
    }
}

impl Recipe for Products {
    fn deal(&self, source: &mut Source) -> Box<dyn Any + Send> {
        let a = deal_mask(&self.0.left, source);
        let b = deal_mask(&self.0.right, source);
        Box::new(self.0.deal_products(source, &a, &b))
    }

    fn rounds(&self) -> Vec<Vec<Form>> {
        vec![[&self.0.left, &self.0.right].map(|lift| Truncator::of_lift(lift, 0).form()).into()]
    }

    fn expansion(&self) -> Expansion {
        Expansion::ByBlock
    }
}
