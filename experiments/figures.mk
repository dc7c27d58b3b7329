# The papers' tables and figures. Without DATA they are reduced, on sample_images/ and synthetic data;
# with DATA=folder (see docs/results.md) they are at full size.
FIGURES ?= figures/$(if $(DATA),full,sample)

ifneq ($(DATA),)
ifeq ($(wildcard $(DATA)/images),)
$(error DATA=$(DATA) has no images/ folder; docs/results.md gives the layout)
endif
endif

figures: ## every table and figure below, into figures/sample/; with DATA=folder at full size, into figures/full/

# Each line reads "outputs: the module of experiments/ that writes them". The rules are made from these lines.
figure-2.2: diagnostics ## thesis: the L-curve
section-3.2 figure-3.1 figure-3.2: synthetic ## thesis: θ of synthetic pictures
figure-3.3 figure-3.4 figure-3.5: synthetic ## thesis: the same with a small λ, and with Laplace noise
figure-3.6 figure-3.7 figure-3.8 figure-3.9: myula_roles ## thesis: MYULA's settings
figure-3.10 figure-3.11: diagnostics ## thesis: the traces of a healthy chain
table-4.1 figure-4.1 figure-4.2 figure-4.3 figure-4.4: table_4_1 ## thesis: TV deblurring
table-4.2 figure-4.5 figure-4.6: table_4_2 ## thesis: TV deblurring, σ unknown
table-4.3 figure-4.7 figure-4.8 figure-4.9 figure-4.10: table_4_3 ## thesis: wavelet deblurring
table-4.4 figure-4.11 figure-4.12 figure-4.13: unmixing ## thesis: hyperspectral unmixing
table-4.5 figure-4.14 figure-4.15 figure-4.16 figure-4.17: table_4_5 ## thesis: TGV denoising
figure-4.18 figure-4.19 figure-4.20 figure-4.21 figure-4.22: table_4_5 ## thesis: TGV's θ
section-5.2 figure-5.1 figure-5.2 figure-5.3 figure-5.4: logistic_regression ## thesis: logistic regression
section-5.3 figure-5.5: audio ## thesis: audio compressed sensing
section-5.4 figure-5.6 figure-5.7: random_effects ## thesis: random effects
table-6.1 figure-6.1 figure-6.2 figure-6.3 figure-6.4 figure-6.5: table_6_1 ## thesis: choosing a blur
sb-table-1 sb-figure-2 sb-figure-3: semi_blind ## semi-blind paper: Gaussian blur
sb-table-2 sb-figure-4 sb-figure-5: semi_blind ## semi-blind paper: Laplace blur
sb-table-3 sb-figure-6 sb-figure-7 sb-figure-8: semi_blind ## semi-blind paper: Moffat blur
sb-table-4 sb-table-5 sb-table-6: semi_blind ## semi-blind paper: kernel errors, with its rivals'
sb-table-7 sb-table-8 sb-table-9 sb-table-10: semi_blind ## semi-blind paper: estimates and times, likewise
sb-figure-1 sb-figure-9 sb-figure-10 sb-figure-11: semi_blind ## semi-blind paper: the pictures, restored
sb-figure-12 sb-figure-13 sb-figure-14: semi_blind ## semi-blind paper: more of them
sb-table-11 sb-table-12 sb-figure-15: family_choice ## semi-blind paper: choosing the blur's family
sugar-5.2 sugar-figure-4: sugar_completion ## SUGAR: matrix completion
sugar-5.3 sugar-figure-5: sugar_deblurring ## SUGAR: TV deblurring
sugar-table-1 sugar-figure-6: sugar_sensing ## SUGAR: compressed sensing
vb-table-5.2 vb-figure-5.1 vb-figure-5.2 vb-figure-5.3: tomography ## Fraysse and Rodet: tomography
vb-table-5.5 vb-figure-5.4 vb-figure-5.5 vb-figure-5.6: chirps ## Fraysse and Rodet: chirps
readme-figure readme-figure-z-stack readme-figure-stars: before_after ## the pictures at the top of the README
star-field: star_field ## the sparse prior against TV on star fields

# Words such as audio/figure-5.5, one for each output above.
LISTED := $(shell awk -F ': ' '/^[a-z][^=]*: [a-z0-9_]+ .. / { split($$2, module, " "); \
	for (n = split($$1, names, " "); n; n--) print module[1] "/" names[n] }' $(lastword $(MAKEFILE_LIST)))
EXPERIMENTS := $(sort $(subst /,,$(dir $(LISTED))))
files_of = $(foreach name,$(notdir $(filter $1/%,$(LISTED))),$(name).$(if $(findstring figure,$(name)),png,md))

.PHONY: figures $(EXPERIMENTS) $(notdir $(LISTED))
figures: $(EXPERIMENTS)

# Each case of an experiment is cached, so an interrupted run resumes. New code empties the cache.
$(FIGURES)/cache/valid: $(shell find ebdeblur -name '*.py') $(wildcard experiments/*common.py)
	rm -rf "$(@D)"
	mkdir -p "$(@D)"
	touch "$@"

# One run makes all the targets of a pattern rule, so `make -j` starts each experiment once.
define experiment
$1: $(addprefix $(FIGURES)/,$(call files_of,$1))
$(addprefix %/,$(call files_of,$1)): $(wildcard experiments/$1*.py) $(FIGURES)/cache/valid | $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(PYTHON) -m experiments.$1 --out $(FIGURES)$(if $(DATA), --data "$(DATA)")
endef
$(foreach name,$(EXPERIMENTS),$(eval $(call experiment,$(name))))
$(addprefix $(FIGURES)/,$(call files_of,synthetic)): experiments/myula_roles.py
