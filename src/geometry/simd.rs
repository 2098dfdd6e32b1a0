//! Chooses vector instructions at run time.
//!
//! Kernels are plain loops marked `#[inline(always)]`. [`vectorised`] compiles them once for each
//! instruction set. No path fuses or reorders arithmetic, so all give the same bits.
#![allow(unsafe_code)]

use std::sync::LazyLock;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Path {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

/// The widest path that the processor has, or a narrower one if `SHAPEWATCH_SIMD` names it.
static PATH: LazyLock<Path> = LazyLock::new(|| {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        let limit = std::env::var("SHAPEWATCH_SIMD").unwrap_or_default();
        if limit != "portable" && has!("avx2") && has!("bmi1") && has!("popcnt") {
            let wide = has!("avx512f") && has!("avx512bw") && has!("avx512vl") && has!("avx512dq");
            return if wide && limit != "avx2" {
                Path::Avx512
            } else {
                Path::Avx2
            };
        }
    }
    Path::Portable
});

/// Runs `kernel`, which must be an `#[inline(always)]` closure, on the chosen path.
#[inline(always)]
pub(crate) fn vectorised<R>(kernel: impl FnOnce() -> R) -> R {
    match *PATH {
        Path::Portable => kernel(),
        // SAFETY: `PATH` has this value only where the processor has these features.
        #[cfg(target_arch = "x86_64")]
        Path::Avx2 => unsafe { x86::with_avx2(kernel) },
        // SAFETY: as above.
        #[cfg(target_arch = "x86_64")]
        Path::Avx512 => unsafe { x86::with_avx512(kernel) },
    }
}

/// Stops the compiler from vectorising the enclosing loop, whose body is one vector already. It would
/// gather a lane from each of several iterations, which is many times slower.
#[inline(always)]
pub(crate) fn keep_lines_whole() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: there is no instruction.
    unsafe {
        std::arch::asm!("", options(nomem, nostack, preserves_flags));
    }
}

/// Sets bit `i` of `masks[k]` where `values[k][i]` is in `low..=low + span`.
///
/// Written by hand because compilers do not turn comparisons into bit masks reliably.
pub(crate) fn mask_range(values: &[[u16; 64]], low: u16, span: u16, masks: &mut [u64]) {
    match *PATH {
        Path::Portable => mask_range_portable(values, low, span, masks),
        // SAFETY: `PATH` has this value only where the processor has these features.
        #[cfg(target_arch = "x86_64")]
        Path::Avx2 => unsafe { x86::mask_range_avx2(values, low, span, masks) },
        // SAFETY: as above.
        #[cfg(target_arch = "x86_64")]
        Path::Avx512 => unsafe { x86::mask_range_avx512(values, low, span, masks) },
    }
}

fn mask_range_portable(values: &[[u16; 64]], low: u16, span: u16, masks: &mut [u64]) {
    for (group, mask) in values.iter().zip(masks) {
        let inside = group.map(|value| u8::from(value.wrapping_sub(low) <= span));
        // The product gathers the low bits of eight bytes in its top byte.
        let gather = |bytes| u64::from_le_bytes(bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        let eighths = inside.as_chunks::<8>().0.iter().enumerate();
        *mask = eighths.fold(0, |mask, (i, &bytes)| mask | gather(bytes) << (8 * i));
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    #[target_feature(enable = "avx2,bmi1,popcnt")]
    pub(super) fn with_avx2<R>(kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    #[target_feature(enable = "avx2,bmi1,popcnt,avx512f,avx512bw,avx512vl,avx512dq")]
    pub(super) fn with_avx512<R>(kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    #[target_feature(enable = "avx2")]
    pub(super) fn mask_range_avx2(values: &[[u16; 64]], low: u16, span: u16, masks: &mut [u64]) {
        let (low, span) = (
            _mm256_set1_epi16(low as i16),
            _mm256_set1_epi16(span as i16),
        );
        for (group, mask) in values.iter().zip(masks) {
            // SAFETY: both types are 128 bytes, and any bits are valid in either.
            let quarters = unsafe { std::mem::transmute::<[u16; 64], [__m256i; 4]>(*group) };
            let inside = |quarter: usize| {
                let offset = _mm256_sub_epi16(quarters[quarter], low);
                _mm256_cmpeq_epi16(_mm256_min_epu16(offset, span), offset)
            };
            let half = |first: usize| {
                let bytes = _mm256_packs_epi16(inside(first), inside(first + 1));
                _mm256_movemask_epi8(_mm256_permute4x64_epi64::<0b11_01_10_00>(bytes)) as u32
            };
            *mask = u64::from(half(0)) | u64::from(half(2)) << 32;
        }
    }

    #[target_feature(enable = "avx512f,avx512bw")]
    pub(super) fn mask_range_avx512(values: &[[u16; 64]], low: u16, span: u16, masks: &mut [u64]) {
        let (low, span) = (
            _mm512_set1_epi16(low as i16),
            _mm512_set1_epi16(span as i16),
        );
        for (group, mask) in values.iter().zip(masks) {
            // SAFETY: both types are 128 bytes, and any bits are valid in either.
            let halves = unsafe { std::mem::transmute::<[u16; 64], [__m512i; 2]>(*group) };
            let inside = |half| _mm512_cmple_epu16_mask(_mm512_sub_epi16(half, low), span);
            *mask = u64::from(inside(halves[0])) | u64::from(inside(halves[1])) << 32;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn masks_match_their_definition(values: [u16; 64], low: u16, span: u16) {
            let inside = |i: &usize| values[*i].wrapping_sub(low) <= span;
            let expected: u64 = (0..64).filter(inside).map(|i| 1 << i).sum();
            for kernel in [mask_range, mask_range_portable] {
                let mut mask = [0];
                kernel(&[values], low, span, &mut mask);
                prop_assert_eq!(mask[0], expected);
            }
        }
    }
}
