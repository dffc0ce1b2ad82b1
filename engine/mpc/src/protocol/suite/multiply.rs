//! SecMul and SecMatMul multiply with Beaver triples. A number is a matrix of one row and one column to them.

use futures::future::join;

use super::{
    FINEST_SCALE, Need, Party, RANGE_BITS, RING_BITS, SCALE, Shared,
    broadcast::{Broadcast, Group},
    matrix::add_product,
    sampler::Sampler,
    shared::{in_range, size},
};
use crate::{
    Error, Result,
    share::{Wide, broadcast_shape, fixed::magnitude},
};

/// Counts the ring elements in the A, B and C of a triple, for matrices of the given rows, inner length and columns.
pub(super) fn triple_sizes(Group { left, right }: Group, [rows, inner, columns]: [usize; 3]) -> [usize; 3] {
    [left * rows * inner, right * inner * columns, left * right * rows * columns]
}

/// Deals a uniform A for each left matrix, a uniform B for each right one, and C = A·B for each pair.
pub(super) fn deal_triple(sampler: &mut Sampler, group: Group, sizes: [usize; 3]) -> Vec<Wide> {
    let [a_size, b_size, c_size] = triple_sizes(group, sizes);
    let a = sampler.masks(a_size);
    let b = sampler.masks(b_size);
    let mut c = vec![Wide::ZERO; c_size];
    add_products(&mut c, &a, &b, group, sizes);
    [a, b, c].concat()
}

/// Adds the product of each left matrix with each right one to `sums`.
fn add_products(sums: &mut [Wide], left: &[Wide], right: &[Wide], group: Group, [rows, inner, columns]: [usize; 3]) {
    for (sum, (i, j)) in sums.chunks_mut(rows * columns).zip(group.pairs()) {
        add_product(
            sum,
            &left[i * rows * inner..][..rows * inner],
            &right[j * inner * columns..][..inner * columns],
            inner,
        );
    }
}

/// Counts the fraction bits that hold `factor` exactly, up to as many as a truncated share has room for.
fn fraction_bits(factor: f64) -> u32 {
    let digits = f64::MANTISSA_DIGITS - (factor.to_bits() | 1 << 52).trailing_zeros();
    if factor == 0.0 { 0 } else { (digits as i32 - magnitude(factor)).clamp(0, (FINEST_SCALE - SCALE) as i32) as u32 }
}

impl Party {
    /// SecMul computes x·y, in one round. It opens x + a and y + b, which are uniform.
    ///
    /// Domain: the product is in range.
    #[doc(alias = "SecMul")]
    pub async fn mul(&self, x: &Shared, y: &Shared) -> Result<Shared> {
        let broadcast = Broadcast::new(x.shape(), y.shape())?;
        self.multiply([x, y], &broadcast, [1, 1, 1], &broadcast.shape).await
    }

    /// SecMatMul computes the matrix product, in one round, with the shapes and broadcasting of NumPy's `matmul`. It
    /// opens X + A and Y + B, which are uniform.
    ///
    /// Domain: the product is in range.
    #[doc(alias = "SecMatMul")]
    pub async fn matmul(&self, x: &Shared, y: &Shared) -> Result<Shared> {
        let misfit = || Error::InvalidInput(format!("shapes {:?} and {:?} do not conform", x.shape(), y.shape()));
        let (x_batch, rows, inner) = match x.shape() {
            [] => return Err(misfit()),
            [inner] => (&[][..], None, *inner),
            [batch @ .., rows, inner] => (batch, Some(*rows), *inner),
        };
        let (y_batch, columns) = match y.shape() {
            [length] if *length == inner => (&[][..], None),
            [batch @ .., length, columns] if *length == inner => (batch, Some(*columns)),
            _ => return Err(misfit()),
        };
        let batch = broadcast_shape(x_batch, y_batch).map_err(|_| misfit())?;
        let shape: Vec<usize> = batch.into_iter().chain(rows).chain(columns).collect();
        let sizes = [rows.unwrap_or(1), inner, columns.unwrap_or(1)];
        self.multiply([x, y], &Broadcast::new(x_batch, y_batch)?, sizes, &shape).await
    }

    /// Opens E = X + A and F = Y + B, and computes X·Y = E·(F − B) − A·F + C for each pair of the broadcast.
    async fn multiply(
        &self,
        operands: [&Shared; 2],
        broadcast: &Broadcast,
        sizes @ [rows, inner, columns]: [usize; 3],
        shape: &[usize],
    ) -> Result<Shared> {
        if size(shape)? * inner == 0 {
            return self.scalar(0.0)?.expand(shape);
        }
        let group = broadcast.group;
        let [a_size, b_size, c_size] = triple_sizes(group, sizes);
        let material = self.take(Need::Triple(group, sizes), broadcast.groups).await?;
        let part = |start: usize, length: usize| -> Vec<Wide> {
            material.chunks(a_size + b_size + c_size).flat_map(|triple| &triple[start..][..length]).copied().collect()
        };
        let a = part(0, a_size);
        let b = part(a_size, b_size);
        let mut products = part(a_size + b_size, c_size);

        let [x, y] = broadcast.gather(operands, [rows * inner, inner * columns]);
        let (e, f) = join(self.open_masked(&x, a.iter().copied()), self.open_masked(&y, b.iter().copied())).await;
        let f_less_b: Vec<Wide> = f.iter().zip(b).map(|(&f, b)| self.public(f) - b).collect();
        let minus_a: Vec<Wide> = a.into_iter().map(|a| -a).collect();
        for (left, right) in [(e, f_less_b), (minus_a, f)] {
            for (sums, (left, right)) in products.chunks_mut(c_size).zip(left.chunks(a_size).zip(right.chunks(b_size)))
            {
                add_products(sums, left, right, group, sizes);
            }
        }
        Ok(Shared::new(shape, 2 * SCALE, broadcast.scatter(&products)))
    }

    /// Multiplies x by a public `factor`. It is local, unless x has gathered too many fraction bits to take all the
    /// factor's digits, as after `div`, `exp` or another such product. Then it first truncates x in one round, which
    /// opens a uniform value.
    ///
    /// Domain: the factor and the product are in range.
    pub async fn times(&self, x: &Shared, factor: f64) -> Result<Shared> {
        if !in_range(factor) {
            return Err(Error::InvalidInput("the factor is NaN, or 2^40 or more in magnitude; scale the data".into()));
        }
        let bits = fraction_bits(factor);
        // A product that is out of range must not wrap back into it.
        let finest = FINEST_SCALE.min((RING_BITS as i32 - 1 - RANGE_BITS - magnitude(factor)) as u32);
        let x = if x.scale + bits > finest { &self.truncate(x).await? } else { x };
        Ok(x.times(factor, bits))
    }

    /// Brings x back to [`SCALE`] fraction bits, in one round that opens a uniform value.
    pub(super) async fn truncate(&self, x: &Shared) -> Result<Shared> {
        let masks = self.take(Need::Truncation, x.len()).await?;
        let opened = self.open_masked(x, masks.iter().copied()).await;
        Ok(Shared::new(x.shape(), SCALE, opened.into_iter().zip(masks).map(|(c, r)| self.public(c) - r)))
    }
}

impl Shared {
    /// Multiplies by `factor`, rounded to `bits` fraction bits. The caller sees to it that the scale stays usable.
    pub(super) fn times(&self, factor: f64, bits: u32) -> Self {
        let factor = Wide::encode(factor, bits);
        self.map(self.scale + bits, |share| share * factor)
    }
}
