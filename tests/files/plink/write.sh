#!/bin/sh
# Write the simulated files of this folder with PLINK 1.9, PLINK 2 and bgzip. Run it here.
set -e
study=../study
quiet() { "$@" --silent --threads 1 --memory 1000; }

# The study of the folder beside this one.
quiet plink2 --vcf $study/genotypes.vcf --make-pgen --out study
quiet plink2 --pfile study --make-pgen vzs --out zstd
quiet plink1.9 --bfile $study/cases --recode --out cases
quiet plink2 --bfile $study/families --export vcf --out families
bgzip --force families.vcf
quiet plink1.9 --bfile $study/families --make-rel --out triangle
quiet plink2 --bfile $study/families --make-rel square --out square
gzip --force --no-name square.rel

# Missing calls, and dosages. Each .raw file is PLINK's own reading of the set of its name.
quiet plink1.9 --seed 1 --dummy 23 12 0.1 0.2 acgt --make-bed --out unordered
quiet plink1.9 --bfile unordered --make-bed --out gaps
quiet plink1.9 --bfile gaps --recode A --out gaps
quiet plink1.9 --bfile gaps --recode --out gaps
quiet plink1.9 --bfile gaps --recode compound-genotypes --out compound
quiet plink1.9 --bfile gaps --recode vcf-iid --out gaps
quiet plink2 --seed 1 --dummy 23 12 0.1 acgt dosage-freq=0.5 --make-pgen --out dosages
quiet plink2 --pfile dosages --export vcf vcf-dosage=DS --out dosages
quiet plink2 --pfile dosages --export A include-alt --out dosages
quiet plink2 --vcf alleles.vcf --vcf-half-call missing --make-pgen --out alleles
rm -f ./*.log ./*.nosex unordered.*
