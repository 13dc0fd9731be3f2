.. _validation-seizure:

Seizure localization
--------------------

.. code-block:: console

    $ python tests/benchmarks/validate_seizure.py pipeline uncleaned other_head sobi

There are 20 runs of :func:`~mne_srcsep.simulation.simulate_seizure`: 64 electrodes, a mastoid
reference, a source anywhere in a temporal lobe, an SNR of 1.5, blinks and muscle. The simulated
head has the template's shape, but another mesh and a thicker skull. Figures are medians.

===========================================  =========  =========  ===========  ======
Estimate                                     Error, mm  Worst, mm  Volume, cm³  GOF, %
===========================================  =========  =========  ===========  ======
Mean dipole: ARM, raw                        32.9       48.1       28.1         75.2
Mean dipole: AARM, raw                       32.7       48.2       26.0         75.0
Mean dipole: ARM, cleaned                    21.4       28.5       13.3         86.9
Mean dipole: AARM, cleaned                   21.4       28.5       12.7         87.0
Mean dipole: cleaned, in the rhythm's band   8.4        11.7       3.1          95.4
Weighted median: AARM, cleaned               9.7        17.4
Weighted median: in the rhythm's band        3.1        5.4
**Best estimate**                            **2.1**    **4.1**
Best estimate without cleaning               2.1        3.9
===========================================  =========  =========  ===========  ======

As in the paper, cleaning helps the mean dipole much, and the augmented reference lowers the
volume a little. The best estimate gains nothing from cleaning here, because its band and its
whitening already remove these artifacts. The side is right and the truth is in the region in
all 20 runs.

**The head matters more than the noise.** Ten seizures without artifacts were simulated in the head of
MNE's sample subject, with that subject's 60 digitized electrodes, and fitted with the template. The best
estimate's error is 10.9 mm, and 13.7 mm at worst. All ten sides are right.

A real seizure
^^^^^^^^^^^^^^

One temporal seizure on 21 electrodes, from KU Leuven course data, was fitted from its marked onset.
It has no stated licence and is not among the example files. Its traces are left anterior temporal
(model-labelled; there is no intracranial truth). The best estimate is (-31, 40, -8) mm, and all
resampled fits are on the left. The region reaches 71 mm, so the position is reported as imprecise.

=============================  =============  ==========  ===========
Moving dipole                  Mean, mm       SD, mm      Volume, cm³
=============================  =============  ==========  ===========
ARM, raw                       -7, 56, 13     29, 35, 24  23.9
ARM, cleaned                   -18, 10, 20    30, 33, 35  34.1
Cleaned, in the rhythm's band  -26, 25, 5     26, 28, 25  18.8
=============================  =============  ==========  ===========

Uncleaned, the dipoles gather behind the eyes. Cleaning moves them to the left but exposes the
background, so the spread falls only in the rhythm's band.

SOBI
^^^^

Six sources with different spectra are mixed at random onto six channels for 60 s, and white noise
is added. The figure is the correlation with the truth when the fitted unmixing is applied to the
noise-free mixture: the mean of 20 runs.

=========  ========  =====  =====  =====  =====
Whitening  No noise  20 dB  10 dB  5 dB   0 dB
=========  ========  =====  =====  =====  =====
Robust     0.997     0.986  0.961  0.941  0.904
Plain      0.997     0.975  0.947  0.924  0.894
=========  ========  =====  =====  =====  =====

.. _validation-dipoles:

Lead field and moving dipole
----------------------------

.. code-block:: console

    $ python tests/benchmarks/validate_seizure.py lead_field dipoles

The gain is compared with that of ``mne.make_forward_solution`` at random points in the sample subject's
three-layer BEM of 320 triangles. From the BEM itself, the error is below 0.0001% everywhere 5 mm or more
from the inner skull. From a volume ``Forward``, the cells give the median and the 95th centile, in percent.

=====  =============  ==============  ===============  ================
Grid   EEG, 5 mm in   EEG, 15 mm in   Grads, 5 mm in   Grads, 15 mm in
=====  =============  ==============  ===============  ================
5 mm   0.007, 1.7     0.001, 0.02     0.02, 2.9        0.003, 0.04
7 mm   0.04, 7.4      0.003, 0.10     0.09, 11         0.01, 0.18
10 mm  0.36, 18       0.03, 0.9       0.81, 25         0.09, 2.0
=====  =============  ==============  ===============  ================

"5 mm in" means all points at least that far inside. The large errors are next to the skull, where the
gain of so coarse a BEM spikes at each vertex.

On 564 EEG samples of that subject's four responses, the GOF of :func:`~mne_srcsep.fit_moving_dipole` is
no more than 0.1 below that of ``mne.fit_dipole`` in 99.6%, and more than 0.1 above it in 80%. Most of
these samples are noise, with many local minima.
