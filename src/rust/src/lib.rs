//! The bridge between R and the core: conversion, threads and interrupts.
